"""Pumps that are kept, trimmed, replaced or driven, against stock EPANET."""

import re

import numpy as np
import pandas as pd
import pytest
import stock
from samples import FAULTS

import epaopt

STATIONS = FAULTS / "stations"
BOOSTER, STAGGER = STATIONS / "booster.inp", STATIONS / "main_stagger.inp"
LIFE = {"years": 15, "interest": 0.05, "energy_price": 0.15}
RECOVERY, A_DAILY_KWH = 0.05 / (1 - 1.05**-15), 365 * 0.15
SMALL = {"pump_catalogue": STATIONS / "small_pumps.csv", "min_pressure": "25m", **LIFE}


def test_an_oversized_booster_is_replaced():
    result = epaopt.size(BOOSTER, **SMALL)
    result.write_inp("out.inp")
    run, today = stock.run("out.inp"), stock.run(BOOSTER)
    assert result.station["model"] == "S" and result.cost < 18_372 and run.pressure["Zone"].min() >= 25 - 1e-3
    assert result.cost == pytest.approx(RECOVERY * result.capital + A_DAILY_KWH * run.kwh, rel=1e-4)
    assert result.payback_years == pytest.approx(result.capital / (A_DAILY_KWH * (today.kwh - run.kwh)), rel=1e-3)
    assert "Pressures fall" in result.warnings[0]


def test_with_pipes_too_the_pump_is_chosen_for_the_whole_run():
    result = epaopt.size(BOOSTER, catalogue=STATIONS / "same_pipe.csv", **SMALL)
    assert result.station["model"] == "S" and result.cost == pytest.approx(18_372, rel=1e-3)


def with_pump(points, trim):
    curves = "".join(f" H {trim * q} {trim**2 * h}\n" for q, h, _ in points)
    curves += "".join(f" E {trim * q} {e}\n" for q, _, e in points)
    return re.sub(r"(?s)(\[CURVES\]\n).*?(\[PATTERNS)", rf"\g<1>{curves}\2", BOOSTER.read_text())


@pytest.mark.parametrize("seed", range(3))
def test_the_choice_matches_an_enumeration(write, seed):
    random, rows, least = np.random.default_rng(seed), [], A_DAILY_KWH * stock.run(BOOSTER).kwh
    for name in "ABC":
        flow, head, best, cost = random.uniform([22, 46, 70, 3000], [45, 65, 84, 30_000])
        shape = (0, 1.2, 0), (0.5, 1.15, 0.75), (1, 1, 1), (1.5, 0.7, 0.8)
        points = [(flow * q, head * h, best * e) for q, h, e in shape]
        rows += [(name, *point, cost) for point in points]
        for trim in np.linspace(0.8, 1, 41):
            run = stock.run(write(with_pump(points, trim)))
            if run.pressure["Zone"].min() >= 25 and 1.5 * flow * trim >= 32:
                least = min(least, RECOVERY * cost + A_DAILY_KWH * run.kwh)
    catalogue = pd.DataFrame(rows, columns=["model", "flow_l_s", "head_m", "efficiency", "cost"])
    result = epaopt.size(BOOSTER, **SMALL | {"pump_catalogue": catalogue}, trim_cost=1e6, drive_cost=1e6)
    assert result.station["action"] == "replace" and 0.98 * least < result.cost <= least * (1 + 1e-6)


def test_pumps_are_kept_where_nothing_pays():
    result = epaopt.size(BOOSTER, **SMALL | {"energy_price": 1e-4})
    assert result.station["action"] == "keep" and result.payback_years is None and result.cost == result.baseline_cost


def test_to_pump_less_into_a_tank_is_no_saving():
    result = epaopt.size(STAGGER, **SMALL, trim_cost=500)
    result.write_inp("out.inp")
    runs = stock.run("out.inp"), stock.run(STAGGER)
    per_volume = [run.kwh / (run.hours @ run.flow["Main"]) for run in runs]
    assert result.station["action"] == "keep" or per_volume[0] < per_volume[1]
    assert not runs[0].flow["P3"].any()


@pytest.mark.parametrize("more", [{}, {"design_flow": "2000gpm"}])
def test_a_standby_stays_closed(more):
    epaopt.size(STAGGER, catalogue=STATIONS / "iron.csv", pipes="Main", **LIFE, **more).write_inp("out.inp")
    assert epaopt.check("out.inp").feasible and not stock.run("out.inp").flow["P3"].any()


def test_a_front_needs_a_pipe_catalogue():
    with pytest.raises(epaopt.InputError, match="only pumps are chosen"):
        epaopt.size(BOOSTER, **SMALL, pareto=True)


def test_a_pump_without_a_price_is_refused():
    unpriced = pd.read_csv(SMALL["pump_catalogue"]).drop(columns="cost")
    with pytest.raises(epaopt.InputError, match="have no price: S, M"):
        epaopt.size(BOOSTER, **SMALL | {"pump_catalogue": unpriced})
