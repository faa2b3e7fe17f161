"""Trigger levels: those to begin with, random changes to them, and those that mend a tank's fault."""

import numpy as np

from epaopt.base.errors import Violation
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
    ((0.88, 0.98), (0.2, 0.4), (0.45, 0.6), (0.12, 0.25)),  # for a tank that holds most of a day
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
    rows, rise = triggered_rows(problem.offers, design), np.zeros(design.levels.shape)
    for violation in trial.violations:
        if violation.limit == "max_starts":
            at_fault = [row for row in rows if problem.offers.operation.rows[row].id == violation.element]
            rise[at_fault] += -_WIDER / 2, _WIDER / 2
        elif violation.limit == "source_volume":
            rise[rows] += _RISE_WHEN_EMPTY
        elif violation.limit in LIMITS_ON_TANKS:
            _raise_before(trial, violation, rise)
    return design.changed("levels", ..., design.levels + rise)


def _raise_before(trial: Trial, violation: Violation, rise: np.ndarray) -> None:
    """In the last hours before a tank's fault; and, since its pumps may all run by then, when one last rested."""
    problem, network, time = trial.problem, trial.problem.base.network, int(violation.time_s or 0)
    tank = network.tank_names().one(violation.element or "", violation.limit)
    lacking = violation.amount / network.tanks[tank].depth + _LEAST_RISE if violation.unit == "m" else _RISE_WHEN_EMPTY
    rows = _rows_for(problem, trial.design, tank)
    for row in rows:
        times = [time - 1, time - _LOOK_BACK, *_last_rest(trial, row, time)]
        classes = [problem.offers.operation.rows[row].calendar.class_at(one) for one in times]
        rise[row, classes] = np.maximum(rise[row, classes], min(lacking, _MOST_RISE))


def _last_rest(trial: Trial, row: int, before: int) -> list[int]:
    """The time, if this row is a pump's, and there was one."""
    replay, slots = trial.replay, np.flatnonzero(trial.problem.offers.pumps.exists(trial.design.pumps))
    rests = ~replay.on[:, slots == row].all(axis=1) & (replay.time < before)
    return replay.time[rests][-1:].tolist()


def _rows_for(problem: Problem, design: Design, tank: int) -> list[int]:
    """A tank that nothing follows floats on those of its district."""
    districts = problem.districts[problem.base.network.tank_nodes]
    others = np.flatnonzero(districts == districts[tank]).tolist()
    return rows_of_tank(problem, design, tank) or [
        row for other in others for row in rows_of_tank(problem, design, other)
    ]
