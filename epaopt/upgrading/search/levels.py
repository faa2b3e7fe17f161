"""Trigger levels: those to begin with, random changes to them, and those that mend a tank's fault."""

import numpy as np

from epaopt.base.units import HOUR
from epaopt.upgrading.problem.bands import CLASSES
from epaopt.upgrading.problem.design import START, STOP, Design
from epaopt.upgrading.problem.problem import Problem
from epaopt.upgrading.problem.service import LIMITS_ON_TANKS
from epaopt.upgrading.problem.writing import triggered_rows
from epaopt.upgrading.trials.trial import Trial

# Start and stop by class of price, as shares of the depth over the reserve
Shape = tuple[tuple[float, float], ...]
STEADY_SHAPES: tuple[Shape, ...] = (((0.82, 0.97),) * len(CLASSES), ((0.6, 0.95),) * len(CLASSES))
THRIFTY_SHAPES: tuple[Shape, ...] = (  # fill, coast, top up, and fall through the peak
    ((0.88, 0.98), (0.7, 0.9), (0.88, 0.98), (0.55, 0.7)),
    ((0.88, 0.98), (0.5, 0.7), (0.88, 0.98), (0.3, 0.45)),
    ((0.65, 0.98), (0.4, 0.8), (0.7, 0.98), (0.2, 0.55)),
)
STAGGER = 0.06  # of the depth, between the pumps that fill one tank
UPPER_LEVELS = 0.8  # of the depth
_STEP_SIZES = (0.04, 0.12, 0.3)  # of the depth
_MOVES = {"shift": 0.65, "jump": 0.15, "extreme": 0.08, "swap": 0.06, "copy": 0.06}  # and their chances
_ALL_ROWS, _ALL_CLASSES = 0.35, 0.15  # chances
_SHIFTS = np.array(((1, 1), (1, 1), (1, 0), (0, 1)))  # of the start and the stop
_NEVER, _ALWAYS = 0.0, 1.0  # the levels of a pump that runs so
_LEAST_RISE, _RISE_WHEN_EMPTY, _MOST_RISE, _WIDER = 0.02, 0.15, 0.4, 0.08  # of the depth
_LOOK_BACK = 3 * HOUR


def reached_shares(trial: Trial) -> np.ndarray:
    """By tank: the lowest and the highest share of its depth in the run."""
    tanks, level = trial.replay.network.tanks, trial.replay.level
    bottom, depth = np.reshape([(tank.minimum, tank.depth or 1.0) for tank in tanks], (-1, 2)).T
    return ((np.array([level.min(axis=0, initial=np.inf), level.max(axis=0, initial=0.0)]) - bottom) / depth).T


def with_shape(problem: Problem, design: Design, shape: Shape, reached: np.ndarray | None = None) -> Design:
    """The rows that fill a tank keep their order of duty. Where they have none yet, those that work most today lead.

    A tank that has not `reached` its upper levels gets the shape within its own, or its pumps would never stop.
    """
    operation, pumps = problem.offers.operation, problem.offers.pumps
    rows = np.arange(len(operation.rows))
    hours = np.append(problem.today.hours @ problem.today.on, np.zeros(len(rows)))[rows]
    is_absent = np.append(~pumps.exists(design.pumps), np.zeros(len(rows), bool))[rows]
    order = np.lexsort((-hours, -design.levels.mean(axis=(1, 2)), is_absent))
    for at, tank in enumerate(problem.base.network.tanks):
        filling = order[operation.tanks[order] == at]
        floor = (problem.service.lowest_levels[at] - tank.minimum) / (tank.depth or 1.0)
        top = 1.0 if reached is None or reached[at, 1] > UPPER_LEVELS else max(reached[at, 1], floor + 2 * STAGGER)
        shares = (np.array(shape) - STAGGER * np.arange(len(filling))[:, None, None]).clip(STAGGER)
        design = design.changed("levels", filling, floor + (top - floor) * shares).changed("triggered", filling, True)
    return design


def rows_of_tank(problem: Problem, design: Design, tank: int) -> list[int]:
    return [row for row in triggered_rows(problem.offers, design) if problem.offers.operation.tanks[row] == tank]


def moved_levels(trial: Trial, design: Design, row: int, random: np.random.Generator) -> Design:
    """Of this row, or of all that fill its tank; in one class of price, or in all."""
    problem = trial.problem
    operation, levels = problem.offers.operation, design.levels
    mates, classes = rows_of_tank(problem, design, operation.tanks[row]), operation.rows[row].calendar.classes
    rows = mates if random.random() < _ALL_ROWS else [row]
    classes = classes if random.random() < _ALL_CLASSES else [random.choice(classes)]
    where, move = np.ix_(rows, classes), random.choice([*_MOVES], p=[*_MOVES.values()])
    if move in ("swap", "copy") and len(mates) > 1:
        pair = np.ix_([row, random.choice([mate for mate in mates if mate != row])], classes)
        return design.changed("levels", pair, levels[pair][[1, 0] if move == "swap" else [1, 1]])
    if move == "jump":  # levels that the tank never reaches are all alike, and small steps would not leave them
        start = random.uniform(*reached_shares(trial)[operation.tanks[row]].clip(0, 1))
        return design.changed("levels", where, (start, start + random.choice(_STEP_SIZES)))
    if move != "shift":
        return design.changed("levels", where, random.choice((_NEVER, _ALWAYS)))
    step = random.normal() * random.choice(_STEP_SIZES)
    moved = levels[where] + step * random.choice(_SHIFTS)
    moved[..., STOP] = np.maximum(moved[..., STOP], moved[..., START])
    return design.changed("levels", where, moved)


def mended_levels(trial: Trial) -> Design:
    """Higher before a tank gets too low, or where an export falls short; further apart where starts are too many."""
    problem, design = trial.problem, trial.design
    network, operation, rise = problem.base.network, problem.offers.operation, np.zeros(design.levels.shape)
    row_at = {row.id: at for at, row in enumerate(operation.rows)}
    for violation in trial.violations:
        time = int(violation.time_s or 0)
        if violation.limit == "max_starts" and (row := row_at[violation.element or ""]) in triggered_rows(
            problem.offers, design
        ):
            rise[row, :] += -_WIDER / 2, _WIDER / 2
        if violation.limit == "source_volume":
            rise[triggered_rows(problem.offers, design)] += _RISE_WHEN_EMPTY
        if violation.limit in LIMITS_ON_TANKS:
            tank = network.tank_names().one(violation.element or "", violation.limit)
            share = (
                violation.amount / network.tanks[tank].depth + _LEAST_RISE
                if violation.unit == "m"
                else _RISE_WHEN_EMPTY
            )
            for row in _rows_for(problem, design, tank):
                classes = [operation.rows[row].calendar.class_at(time - back) for back in (1, _LOOK_BACK)]
                rise[row, classes] = np.maximum(rise[row, classes], min(share, _MOST_RISE))
    return design.changed("levels", ..., design.levels + rise)


def _rows_for(problem: Problem, design: Design, tank: int) -> list[int]:
    """A tank that nothing follows floats on those of its district."""
    districts = problem.districts[problem.base.network.tank_nodes]
    others = np.flatnonzero(districts == districts[tank]).tolist()
    return rows_of_tank(problem, design, tank) or [
        row for other in others for row in rows_of_tank(problem, design, other)
    ]
