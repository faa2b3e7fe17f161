"""The plain command's plan, left to run in stock EPANET for four weeks."""

from pathlib import Path

import pytest
from samples import DATA, FAULTS, NET3, NETWORKS, ONE_HORIZON, WNTR, edited, needs_data, price_at
from stock_audit import DAY, audit_long_run, lost_service, service
from stock_quality import too_old

import epaopt

MODELS = FAULTS / "schedule"


def left_running(model, tariff, **options):
    """The result and the written file's four weeks. Its figures are stock EPANET's."""
    model = MODELS / f"{model}.inp" if isinstance(model, str) else model
    result = epaopt.schedule(model, **{"tariff": tariff, "max_evals": 1000, "seed": 1} | options)
    result.write_inp("out.inp")
    run = service("out.inp", 28 * DAY, price_at=price_at)
    assert result.long_run["holds"] and run.completed
    assert result.long_run["cost_per_day"] == pytest.approx(run.cost_a_day(2), rel=0.002)
    assert not any(run.blocked_hours.values()) and not any(run.empty_hours.values())
    return result, run


@pytest.mark.parametrize(
    ("name", "options", "most"),
    [
        ("weekly", {"control": "level", "reserve": "40%"}, 78.7),
        ("weekend_booster", {"min_pressure": "15m"}, 73.9),
        ("big_weekly", {}, 62.6),
        ("two_tank", {"max_starts": 3, "min_on": "2h"}, 88.1),
        ("dur30", {}, 64.1),
        ("full_start", {}, 64.5),
        ("village", {"max_starts": 8}, 64.1),
        ("wellfield", {}, 74.3),
        ("clearwell", {}, 65.6),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.slow
def test_every_limit_holds_on_every_day_and_the_saving_lasts(tariff, name, options, most):
    result, run = left_running(name, tariff, **options)
    faults, _, today = audit_long_run(MODELS / f"{name}.inp", "out.inp", price_at=price_at)
    assert faults == [] and run.cost_a_day(2) <= most
    assert result.long_run["baseline_cost_per_day"] == pytest.approx(today.cost_a_day(2), rel=0.002)
    assert max(map(len, run.running_together)) <= max(map(len, today.running_together))
    if "reserve" in options:
        assert run.lowest_level["Hill"] >= 2.3 - 1e-3
    if "min_pressure" in options:
        assert min(run.lowest_pressure.values()) >= 15 - 1e-3
    if "min_on" in options:
        assert min(map(run.shortest_run, run.running_hours)) >= 2 and max(map(run.most_starts, run.running_hours)) <= 3


def test_controls_that_are_timed_from_the_start_come_round_each_day(tariff):
    result, run = left_running("timed", tariff)
    assert result.long_run["baseline_cost_per_day"] == pytest.approx(97.7, rel=0.01) and run.cost_a_day(2) <= 63.4


@pytest.mark.slow
@pytest.mark.longest
def test_one_start_a_day_holds_when_the_tank_creeps_up(tariff):
    _, run = left_running(NETWORKS / "nushabad.inp", tariff, max_starts=1, min_on="2h", max_evals=4000)
    assert max(map(run.most_starts, run.running_hours)) == 1 and min(map(run.shortest_run, run.running_hours)) >= 2
    assert max(run.cost_a_day(2), run.cost_a_day(4)) <= 222.7


def test_a_steady_works_stays_steady(tariff):
    _, run = left_running("filter", tariff)
    assert 0.021 < run.least_supply["Works"] <= run.most_supply["Works"] <= 0.0278


def test_a_tank_that_starts_under_its_reserve_gets_time_to_reach_it(tariff, write):
    left_running("village", tariff, reserve="60%")
    later = write(Path("out.inp").read_text().replace("Hill 60 3 ", "Hill 60 4 "))
    assert service(later, 28 * DAY).lowest_level["Hill"] >= 0.5 + 0.6 * 4.5 - 1e-3


@pytest.mark.parametrize("level", [0.6, 4.99])
@pytest.mark.slow
def test_a_plan_returns_to_its_cycle_from_any_level(tariff, write, level):
    result, run = left_running("village", tariff, control="time")
    text = Path("out.inp").read_text()
    assert "Hill 60 3 " in text and result.control == "time"
    other = service(write(text.replace("Hill 60 3 ", f"Hill 60 {level} ")), 14 * DAY, price_at=price_at)
    assert other.cost_a_day(2) == pytest.approx(run.cost_a_day(2), rel=0.05)


@pytest.mark.slow
def test_the_first_lines_are_few_and_give_the_saving_of_a_day_and_a_year(cli, tariff):
    flags = ("schedule", MODELS / "village.inp", "--tariff", tariff, "--max-evals", 300)
    short, verbose, answer = cli(*flags).stdout, cli(*flags, "--verbose").stdout, cli(*flags, "--json")
    first_lines, yearly = short.split("\n\n")[0].splitlines(), answer["long_run"]["saving_per_year"]
    assert len(first_lines) <= 8 and f"saves {yearly / 365:,.2f} a day" in first_lines[0]
    assert f"{yearly:,.2f} a year" in first_lines[0] and "Every limit holds" in first_lines[0]
    assert "Before and after" in verbose and "Before and after" not in short
    saving = answer["long_run"]["baseline_cost_per_day"] - answer["long_run"]["cost_per_day"]
    assert yearly == pytest.approx(365 * saving, rel=0.05)


def test_it_says_first_that_todays_operation_fails_in_the_long_run(cli, tariff, write):
    sinking = write(edited(MODELS / "timed.inp", ("CLOSED AT TIME 20:30", "CLOSED AT TIME 18")))
    first = cli("schedule", sinking, "--tariff", tariff, "--max-evals", 400, "-o", "out.inp").stdout.splitlines()[0]
    assert first.startswith("Today's operation fails in the long run: Tank Hill is empty")
    assert not service("out.inp", 28 * DAY).empty_hours["Hill"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options", "least_saving"),
    [
        (NET3, {"max_evals": 600}, 0.1),
        pytest.param(WNTR / "ky4.inp", {"max_age": "off"}, 0.1, marks=pytest.mark.longest),  # two tanks never turn over
        pytest.param(
            DATA and DATA / "real" / "spanish_iglesias.inp", {}, 0.04, marks=[needs_data, pytest.mark.longest]
        ),
    ],
    ids=["Net3", "ky4", "13 pumps and weekly demand"],
)
@pytest.mark.longest
def test_real_models_get_a_plan_that_holds_and_saves(tariff, model, options, least_saving):
    result = epaopt.schedule(model, tariff=tariff, seed=1, **{"max_evals": 120} | options)
    result.write_inp("out.inp")
    faults, run, today = audit_long_run(model, "out.inp", 14, price_at)
    assert faults == [] and result.long_run["cost_per_day"] == pytest.approx(run.cost_a_day(2), rel=0.02)
    assert run.cost_a_day(2) < (1 - least_saving) * today.cost_a_day(2)
    assert "max_age" in options or too_old(model, "out.inp") == []


@pytest.mark.slow
@pytest.mark.longest
def test_a_town_of_61_pumps_gets_a_cheaper_day(tariff):
    model = WNTR / "Net6.inp"
    result = epaopt.schedule(model, tariff=tariff, horizon=24, step="5min", max_evals=24, **ONE_HORIZON)
    result.write_inp("out.inp")
    plan, today = (service(path, DAY, price_at=price_at) for path in ("out.inp", model))
    assert lost_service(plan, today, end_tolerance=0.05) == [] and plan.cost < 0.9 * today.cost
