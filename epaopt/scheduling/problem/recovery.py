"""How fast a tank that starts low can be filled."""

from epaopt.engine.model import Model
from epaopt.engine.replay import Replay
from epaopt.inp.controls import release_pumps
from epaopt.inp.patch import Patch
from epaopt.inp.present import with_state
from epaopt.scheduling.problem.followers import find_followers, settings_at
from epaopt.scheduling.problem.reach import Reach


def filling_run(model: Model, tank: int, scheduled: tuple[int, ...]) -> Replay:
    """The scheduled pumps that reach the tank run from the start, but for standbys. All else goes on as today."""
    today, reach = model.replay(), Reach(model.network)
    able = [pump for pump in scheduled if tank in reach.fills(pump)]
    ids = [model.network.pumps[pump].id for pump in [pump for pump in able if today.on[:, pump].any()] or able]
    followers, settings, patch = find_followers(model, ids), dict[str, str](), Patch(model.document)
    for pump in ids:
        settings |= settings_at(pump, 1.0, followers)
    release_pumps(patch, settings)
    return model.controlled_by(with_state(patch.apply(), {}, settings)).replay()
