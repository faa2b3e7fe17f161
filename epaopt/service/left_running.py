"""A model left to run as it stands, until the age of its water has settled."""

from epaopt.base.units import DAY, HOUR
from epaopt.engine import codes
from epaopt.engine.model import Model
from epaopt.engine.quality import Analysis
from epaopt.engine.replay import Replay
from epaopt.inp.controls import ACTIVE, CLOSED, OPEN, read_controls, speed_setting
from epaopt.inp.document import Document
from epaopt.inp.patch import number
from epaopt.inp.repeating import repeated
from epaopt.service.case import Case

LEAST_DAYS = 14
MORE_DEMAND = 1.1  # with which a plan that is left running must empty no tank that today's operation keeps filled
_TELLING_DAYS = 3  # a shorter run's water is as old as the run
# Links times steps, which take 250 MB of temporary file; and the work of some ten seconds. In a looped network, that of
# a step grows as this power of the links.
_MOST_LINK_STEPS, _MOST_WORK, _GROWTH = 12_000_000, 8e8, 1.5
_SPARE_STEPS = 4  # times those that are expected, after which a run that chatters is given up


def with_timers_repeated(model: Model, period: int, until: int) -> tuple[Document, list[str]]:
    """Its timed controls come round after each `period`; and the names of the timed rules that do not."""
    timed = {control.action.link for control in read_controls(model.document) if control.kind == "TIME"}
    return repeated(model.document, period, {link: _initial_setting(model, link) for link in timed}, until)


def _initial_setting(model: Model, link: str) -> str:
    network, at = model.network, model.network.link_at[link]
    if not network.starts_open[at]:
        return CLOSED
    pump = next((pump for pump in network.pumps if pump.id == link), None)
    return speed_setting(pump.initial_speed) if pump else own_setting(model.document, link, network.link_kind[at])


def own_setting(document: Document, link: str, kind: int) -> str:
    """That of its line, unless [STATUS] opens it in full or gives it another."""
    if kind in (codes.CVPIPE, codes.PIPE, codes.GPV):
        return OPEN
    words = [record.tokens[5] for record in document.records("VALVES") if record.tokens[0] == link]
    words += [record.tokens[-1] for record in document.records("STATUS") if record.tokens[0] == link]
    word = [word.upper() for word in words if not word.upper().startswith((CLOSED, ACTIVE))][-1]
    return OPEN if word.startswith(OPEN) else number(float(word))


def quality_run(model: Model, may_go_on: bool) -> Replay | None:
    """With its quality, for two weeks at least if it `may_go_on` and serves for so long; else for its own duration.

    There is none for a model that is too large, or that does not serve even then.
    """
    own, days = model.network.times.duration, LEAST_DAYS * DAY
    if not model.replay().serves:
        return None
    if may_go_on and own < days:
        if not (model.network.substance or _is_affordable(model, days) or own >= _TELLING_DAYS * DAY):
            return None
        document = with_timers_repeated(model, own or DAY, days)[0]
        if (run := _affordable_run(model, document, days)) and run.serves:
            return run
    return _affordable_run(model, model.document, own) if own else None


def _expected_steps(model: Model, duration: int) -> int:
    own, times = model.replay(), model.network.times
    return max(len(own.time) * duration // max(own.end, HOUR), duration // times.hydraulic_step) + 1


def _is_affordable(model: Model, duration: int) -> bool:
    steps, links = _expected_steps(model, duration), len(model.network.link_ids)
    return steps * links <= _MOST_LINK_STEPS and steps * links**_GROWTH <= _MOST_WORK


def _affordable_run(model: Model, document: Document, duration: int) -> Replay | None:
    if not _is_affordable(model, duration):
        return None
    case = Case(duration=duration, most_steps=_SPARE_STEPS * _expected_steps(model, duration), quality=Analysis())
    return run if (run := case.run(model.controlled_by(document))).quality else None
