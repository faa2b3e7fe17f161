"""Random changes to what a design buys. Each is at one place: a pipe, a tank, a slot or a valve's site."""

from collections.abc import Callable

import numpy as np

from epaopt.upgrading.problem.design import Design
from epaopt.upgrading.search.levels import UPPER_LEVELS, rows_of_tank
from epaopt.upgrading.search.pump_choice import in_the_order_of_duty, suitability
from epaopt.upgrading.trials.trial import Trial

_Move = Callable[[Trial, Design, int, np.random.Generator], Design]
_BOUGHT_WEIGHT, _OPTIONAL_WEIGHT = 20.0, 200.0  # of a pipe, against one that is kept
_DROPPING = 0.2  # the share of moves that leave out a work, most often a dear one
_AT_FAULT = 5.0  # the weight of a place in a district that breaks a limit
_SHARES = {"pipes": 2.0, "tanks": 0.5, "pumps": 4.0, "backed": 2.0, "settings": 0.7}  # of the moves, in proportion
# The chances that a move undoes a work; that a pump takes the place in the order of duty of that which it replaces, or
# else the lead; and that a tank's lower levels keep the volumes under them
_UNDO_A_PIPE, _UNDO_PLANT = 0.4, 0.3
_SAME_DUTY, _LEAD = 0.6, 0.8
_SAME_VOLUMES = 0.5
_BACKINGS = {"toggle": 0.4, "alone": 0.3, "none": 0.3}  # and their chances
_FIRST_SETTINGS = (0.3, 1.2)  # of the highest
_NEARNESS = 1.5
_SETTING_STEP = 0.15  # of the highest setting
_LEAST_SETTING = 1.0  # m


def moved_works(trial: Trial, design: Design, random: np.random.Generator) -> Design:
    """`design` is the trial's, or near it."""
    problem, offers = trial.problem, trial.problem.offers
    prices = np.array([work.price for work in trial.works])
    if prices.any() and random.random() < _DROPPING:
        return offers.without(design, trial.works[random.choice(len(prices), p=prices**2 / (prices @ prices))])
    is_bought = offers.pipes.chosen(offers.pipes.price, design.pipes) > 0
    of_pipes = 1 + _BOUGHT_WEIGHT * is_bought + _OPTIONAL_WEIGHT * offers.pipes.is_optional
    kinds: list[tuple[_Move, str, np.ndarray | float]] = [
        (_pipe, "pipes", of_pipes),
        (resized_tank, "tanks", 1.0),
        (_pump, "pumps", 1.0),
        (_backing, "backed", offers.pumps.exists(design.pumps)),
        (_valve, "settings", 1.0),
    ]
    places, weights = [], []
    for move, part, by_place in kinds:
        weight = by_place * (getattr(offers.highest, part) > 0)
        is_at_fault = trial.shortfall_by_district[problem.districts[getattr(offers.nodes, part)]] > 0
        places += [(move, at) for at in range(len(weight))]
        weights += list(_SHARES[part] * weight / (weight.sum() or 1.0) * np.where(is_at_fault, _AT_FAULT, 1.0))
    if not any(weights):
        return design
    move, at = places[random.choice(len(places), p=np.divide(weights, sum(weights)))]
    return move(trial, design, at, random)


def nearness(choice: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The weight of a move between two entries of a list. It is 0 for no move."""
    return (others != choice) * np.abs(others - choice).clip(1) ** -_NEARNESS


def _near(choice: np.ndarray, highest: int, random: np.random.Generator) -> int:
    weights = nearness(choice, np.arange(highest + 1))
    return random.choice(len(weights), p=weights / weights.sum())


def _pipe(trial: Trial, design: Design, at: int, random: np.random.Generator) -> Design:
    pipes = trial.problem.offers.pipes
    if design.pipes[at] != pipes.cheapest[at] and random.random() < _UNDO_A_PIPE:
        return design.changed("pipes", at, pipes.cheapest[at])
    return design.changed("pipes", at, _near(design.pipes[at], pipes.counts[at] - 1, random))


def resized_tank(trial: Trial, design: Design, at: int, random: np.random.Generator) -> Design:
    return with_tank(trial, design, at, _near(design.tanks[at], trial.problem.offers.highest.tanks[at], random), random)


def with_tank(trial: Trial, design: Design, at: int, entry: int, random: np.random.Generator) -> Design:
    offers, changed = trial.problem.offers, design.changed("tanks", at, entry)
    if random.random() >= _SAME_VOLUMES:
        return changed
    rows, ratio = (
        rows_of_tank(trial.problem, design, at),
        offers.volume_factors(design)[at] / offers.volume_factors(changed)[at],
    )
    levels = design.levels[rows]
    return changed.changed("levels", rows, np.where(levels < UPPER_LEVELS, levels * ratio, levels))


def _pump(trial: Trial, design: Design, slot: int, random: np.random.Generator) -> Design:
    """One that is bought is most often given the lead, since it should be the most efficient."""
    problem = trial.problem
    choice = 1 + random.choice(len(problem.offers.pumps.models), p=suitability(trial, slot))
    if design.pumps[slot] and (choice == design.pumps[slot] or random.random() < _UNDO_PLANT):
        return design.changed("pumps", slot, 0)
    changed = design.changed("pumps", slot, choice)
    if problem.offers.pumps.exists(design.pumps)[slot] and random.random() < _SAME_DUTY:
        return changed
    return in_the_order_of_duty(problem, changed, slot, leads=random.random() < _LEAD)


def _backing(trial: Trial, design: Design, slot: int, random: np.random.Generator) -> Design:
    """This pump, or this one alone in its station, or none there."""
    pumps, move = trial.problem.offers.pumps, random.choice([*_BACKINGS], p=[*_BACKINGS.values()])
    if move == "toggle":
        return design.changed("backed", slot, not design.backed[slot])
    station = np.flatnonzero(pumps.station == pumps.station[slot])
    return design.changed("backed", station, (station == slot) & (move == "alone"))


def _valve(trial: Trial, design: Design, at: int, random: np.random.Generator) -> Design:
    top, setting = trial.problem.offers.valves.top, design.settings[at]
    if setting and random.random() < _UNDO_PLANT:
        return design.changed("settings", at, 0.0)
    setting = setting + _SETTING_STEP * top * random.normal() if setting else top * random.uniform(*_FIRST_SETTINGS)
    return design.changed("settings", at, np.clip(setting, _LEAST_SETTING, top))
