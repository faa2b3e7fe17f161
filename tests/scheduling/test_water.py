"""What a plan does to the water, judged by stock EPANET on the written file."""

import pytest
import stock_quality
from samples import FAULTS, NET3, ONE_HORIZON, edited, price_at
from stock_audit import DAY, audit_long_run, service

import epaopt

MODELS = FAULTS / "schedule"


def scheduled(name, tariff, **options):
    """The result, and the cost of a day of the second week."""
    model = MODELS / f"{name}.inp" if isinstance(name, str) else name
    result = epaopt.schedule(model, **{"tariff": tariff, "max_evals": 800, "seed": 1} | options)
    result.write_inp("out.inp")
    faults, run, _ = audit_long_run(model, "out.inp", 14, price_at)
    assert faults == []
    return result, run.cost_a_day(2)


def told(result):
    return "\n".join(result.warnings)


def test_a_blend_is_kept(tariff):
    result, cost = scheduled("blend", tariff)
    least, most = stock_quality.water("out.inp").range_at_customers()
    assert 36 <= least <= most <= 40 and cost <= 45.9
    assert (result.quality["min"], result.quality["max"]) == pytest.approx((least, most), rel=0.02)


@pytest.mark.slow
def test_a_study_lets_a_blend_move_as_far_as_it_says(tariff):
    _, cost = scheduled("blend", tariff, quality=[{"min": 0, "max": "70000 ug/L"}])
    assert 45 < stock_quality.water("out.inp").range_at_customers()[1] <= 70.1 and cost < 40


def test_a_dose_that_goes_by_the_clock_is_named_and_its_residual_kept(tariff):
    result, cost = scheduled("dosing_timed", tariff)
    assert stock_quality.water("out.inp").range_at_customers()[0] >= 0.36 and cost <= 80.7
    assert "goes by the pattern Dose, which matches today's hours of pump Duty" in told(result)
    assert result.warnings[0].startswith("The limit on Chlorine costs")


@pytest.mark.slow
def test_a_store_keeps_turning_over_unless_the_limit_is_lifted(tariff):
    result, cost = scheduled("ground_store", tariff)
    oldest = stock_quality.water("out.inp", of_age=True).highest("Store")
    assert oldest <= 120 and cost <= 66.9 and result.water_age_h["max"] == pytest.approx(oldest, rel=0.02)
    lifted, cheaper = scheduled("ground_store", tariff, max_age="off")
    assert stock_quality.water("out.inp", of_age=True).highest("Store") > 120 and cheaper < cost
    assert "The water gets older" in told(lifted)


@pytest.mark.slow
def test_an_age_that_is_given_is_hard(tariff):
    model = MODELS / "ground_store.inp"
    assert [(v.limit, v.element) for v in epaopt.check(model, max_age="99h").violations] == [("max_age", "Store")]
    result, _ = scheduled("ground_store", tariff, max_age="3.5d")
    assert stock_quality.water("out.inp", of_age=True).highest("Store") <= 84.1
    assert "Today's operation breaks a limit that was given" in told(result)
    with pytest.raises(epaopt.InfeasibleError, match="old at"):
        epaopt.schedule(model, tariff=tariff, max_age="1h", max_evals=50)


@pytest.mark.slow
def test_a_plan_for_one_horizon_says_what_it_does_to_a_blend_and_keeps_a_limit_that_is_given(tariff):
    options = {"tariff": tariff, "max_evals": 800, "seed": 1, **ONE_HORIZON}
    assert "Nitrate rises at 2 customers" in told(epaopt.schedule(MODELS / "blend.inp", **options))
    result = epaopt.schedule(MODELS / "blend.inp", quality=[{"nodes": "Mill", "max": 45}], **options)
    result.write_inp("out.inp")
    assert result.saving > 5 and stock_quality.water("out.inp", days=1).highest("Mill", since=DAY / 2) <= 45.1


def test_a_trace_binds_only_on_request():
    assert epaopt.check(NET3).feasible
    (violation,) = epaopt.check(NET3, quality=[{"nodes": "101", "max": "50%"}]).violations
    most = stock_quality.water(NET3).highest("101", since=7 * DAY)
    assert (violation.limit, violation.unit, violation.amount) == (
        "max_quality",
        "%",
        pytest.approx(most - 50, abs=0.1),
    )


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("village", {"max_age": "soon"}, "--max-age is 'soon'"),
        ("village", {"max_age": 0}, "above zero"),
        ("village", {"quality": [{"max": 1}]}, "follows no trace"),
        ("blend", {"quality": [{"nodes": "Mil", "max": 1}]}, "Did you mean 'Mill'"),
        ("blend", {"quality": [{"min": 2, "max": 1}]}, "gives no range"),
        ("blend", {"quality": [{"max": "3 psi"}]}, "not a concentration"),
        ("volume_curve", {}, "line 35: the volume of curve 'Bowl' falls"),
    ],
)
def test_bad_input_is_named(name, options, words):
    with pytest.raises(epaopt.InputError, match=words):
        epaopt.check(MODELS / f"{name}.inp", **options)


@pytest.mark.slow
def test_leakage_is_reported_and_weighed_where_it_has_a_price(tariff):
    assert epaopt.check(MODELS / "leaky.inp").to_dict()["leakage_m3"] == pytest.approx(731, abs=1)
    result, cost = scheduled("leaky", tariff)
    assert cost <= 82.7 and "More water leaks" in told(result)
    demanded = result.delivered_m3
    assert result.leakage_m3 == pytest.approx(sum(service("out.inp").delivered.values()) - demanded, rel=1e-3)
    unpriced = sum(service("out.inp", 14 * DAY).delivered.values()) / 14 - demanded
    priced, _ = scheduled("leaky", tariff, leakage_cost_per_m3=2)
    assert sum(service("out.inp", 14 * DAY).delivered.values()) / 14 - demanded < unpriced - 30
    assert priced.cost == pytest.approx(priced.energy_cost + 2 * priced.leakage_m3)


def test_a_price_on_leakage_counts_in_a_plan_for_one_horizon(tariff):
    options = {"tariff": tariff, "max_evals": 400, "seed": 1, **ONE_HORIZON}
    plain, priced = (epaopt.schedule(MODELS / "leaky.inp", leakage_cost_per_m3=price, **options) for price in (0, 2))
    assert priced.cost < plain.cost + 2 * plain.leakage_m3 - 10


def test_pipe_leakage_is_what_the_source_gives_beyond_the_demand(write):
    leaking = edited(MODELS / "village.inp", ("[TIMES]", "[LEAKAGE]\n M2 20 0\n M5 10 0.1\n[TIMES]"))
    result = epaopt.check(write(leaking))
    tank = result.tables["tanks"].loc["Hill"]
    stored = (tank.end_m - tank.start_m) * 3.14159 * 9**2
    lost = result.sources.supplied_m3.sum() - result.delivered_m3 - stored
    assert result.leakage_m3 == pytest.approx(lost, rel=0.005) and lost > 100


def test_an_overflow_is_a_fault_that_a_plan_ends(tariff):
    today = epaopt.check(MODELS / "overflow.inp")
    assert today.to_dict()["overflow_m3"] == pytest.approx(1542, abs=1)
    assert [(violation.limit, violation.element) for violation in today.violations] == [("tank_spill", "Hill")]
    result, cost = scheduled("overflow", tariff)
    assert cost <= 75.5 and result.to_dict()["overflow_m3"] == 0
