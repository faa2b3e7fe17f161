"""What is said of the water's quality."""

from collections.abc import Iterator, Mapping

from epaopt.base.units import DAY, HOUR
from epaopt.report.layout import Sheet, figure
from epaopt.results.water import Water


def _length(days: float) -> str:
    return f"{days:.3g} days" if days > 1 else f"{days * DAY / HOUR:.3g} h"


def _greatest_age(water: Water) -> str:
    assert water.age is not None
    return f"{'at least ' * water.age['is_lower_bound']}{figure(water.age['max'], 1)}"


def age_sentence(water: Water) -> Iterator[str]:
    if age := water.age:
        bound = ", a lower bound: it is still ageing" * age["is_lower_bound"]
        yield (
            f"After {_length(age['days'])}, customers get water that is {figure(age['mean'], 1)} h old on average. "
            f"The oldest is at {age['max_at']}: {figure(age['max'], 1)} h{bound}."
        )


def water_sheet(waters: Mapping[str, Water]) -> Sheet:
    """With a column for each name."""
    known = {name: water for name, water in waters.items() if water.age}
    ages = [water.age for water in known.values() if water.age]
    if not ages:
        return Sheet("", [], [])
    rows = [
        ["Mean age at the customers, h", *(figure(age["mean"], 1) for age in ages)],
        ["Greatest age, h", *map(_greatest_age, known.values())],
        ["  at", *(age["max_at"] for age in ages)],
    ]
    substances = [water.substance for water in known.values() if water.substance]
    for key, word in (("min", "least"), ("mean", "mean"), ("max", "most")) if substances else ():
        label = f"{substances[0]['name']} at the customers, {word}, {substances[0]['unit']}"
        rows.append([label[:1].upper() + label[1:], *(f"{substance[key]:.3g}" for substance in substances)])
    return Sheet(f"Water quality over {_length(ages[-1]['days'])}", ["", *known], rows)
