"""Costs and pressures against the tests' own reckoning, over units, gravity, clocks and steps, in both versions."""

from pathlib import Path

import pytest
import stock
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from samples import TARIFF, in_units, tariff_price

import epaopt

# Each flow unit's size in L/s, and whether it is metric
UNITS = [("LPS", 1, 1), ("CMH", 3.6, 1), ("MLD", 0.0864, 1), ("GPM", 15.8503, 0), ("CFS", 0.0353147, 0)]
METRES = {"METERS": 1, "KPA": 0.3048 / 0.4333 / 6.895, "PSI": 0.3048 / 0.4333}


@settings(
    max_examples=20,
    phases=[Phase.generate],
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(
    units=st.sampled_from(UNITS),
    in_kpa=st.booleans(),
    gravity=st.sampled_from([1, 0.85, 1.03]),
    pattern_start=st.sampled_from([0, 30, 180, 425]),
    clock_start=st.sampled_from([0, 30, 420, 770]),
    steps=st.tuples(st.sampled_from([60, 20, 45]), st.sampled_from([180, 60, 50]), st.sampled_from([60, 120, 1440])),
    engine=st.sampled_from(["2.2", "2.3"]),
)
@pytest.mark.slow
def test_figures_are_stock_epanets(units, in_kpa, gravity, pattern_start, clock_start, steps, engine):
    pressure = ("KPA" if in_kpa else "METERS") if units[2] else "PSI"
    names = ("Hydraulic Timestep", "Pattern Timestep", "Report Timestep", "Pattern Start", "Start ClockTime")
    minutes = zip(names, (*steps, pattern_start, clock_start), strict=True)
    times = "\n".join(f"{name} {value // 60}:{value % 60:02d}" for name, value in minutes)
    text = in_units(*units).replace("Hydraulic Timestep 1:00\nPattern Timestep 3:00", times)
    Path("model.inp").write_text(text.replace("[END]", f"Pressure {pressure}\nSpecific Gravity {gravity}\n[END]"))
    Path("tariff.csv").write_text(TARIFF)

    result = epaopt.schedule("model.inp", tariff="tariff.csv", engine=engine, max_evals=60, step="2h", workers=1)
    result.write_inp("out.inp")
    for figures, path in ((result.baseline, "model.inp"), (result, "out.inp")):
        run = stock.run(path, version=engine)
        cost = run.cost(lambda pump, seconds: tariff_price(pump, seconds + 60 * clock_start))
        assert figures.cost == pytest.approx(cost, rel=1e-5)
        lowest = figures.tables["pressures"].lowest_m["Town"]
        assert lowest == pytest.approx(run.pressure["Town"].min() * METRES[pressure], rel=1e-5)
