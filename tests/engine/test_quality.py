"""Water age and concentrations, against closed forms and against stock EPANET."""

import math
import pickle
from pathlib import Path

import pytest
import stock_quality
from samples import FAULTS, NET1, NET3, edited, town

import epaopt

FLOW_THROUGH = """[JUNCTIONS]
 Well 50 -10
 Town 0 10
[TANKS]
 Store 40 4 0 8 {diameter} 0
[PIPES]
 In Well Store 1 100 120
 Out Store Town 1 100 120
[TIMES]
 Duration 24
 Quality Timestep 0:01
[OPTIONS]
 Units LPS
[END]
"""


@pytest.mark.parametrize(("diameter", "has_settled"), [(16, True), (90, False)])
def test_a_mixed_tank_ages_towards_its_volume_over_its_flow(write, diameter, has_settled):
    residence = math.pi * diameter**2 / 4 * 4 / 36
    age = epaopt.check(write(FLOW_THROUGH.format(diameter=diameter))).water_age_h
    assert age["max"] == pytest.approx(residence * (1 - math.exp(-336 / residence)), rel=0.002)
    mean = residence * (1 - residence / 168 * (math.exp(-168 / residence) - math.exp(-336 / residence)))
    assert age["mean"] == pytest.approx(mean, rel=0.005)
    assert (age["days"], age["is_lower_bound"]) == (14, not has_settled)


@pytest.mark.parametrize("model", [NET1, NET3, FAULTS / "files" / "blend_rules.inp"], ids=lambda path: path.stem)
def test_age_and_the_models_own_substance_are_stock_epanets(model):
    result = epaopt.check(model)
    ages, own = stock_quality.water(model, of_age=True), stock_quality.water(model)
    by_node = result.quality_by_node
    assert by_node.greatest_age_h.to_dict() == pytest.approx({at: ages.highest(at) for at in ages.values}, rel=0.02)
    assert result.water_age_h["mean"] == pytest.approx(ages.mean(), rel=0.02)
    assert (result.quality["min"], result.quality["max"]) == pytest.approx(own.range_at_customers(), rel=0.02, abs=1e-3)
    assert result.quality["mean"] == pytest.approx(own.mean(), rel=0.02)


def test_a_tank_mixes_as_the_model_says(write):
    ages = []
    for mixing in ("MIXED", "LIFO"):
        model = write(town(("[TIMES]", f"[MIXING]\n Tower {mixing}\n[TIMES]")))
        ages.append(epaopt.check(model).water_age_h["mean"])
        assert ages[-1] == pytest.approx(stock_quality.water(model, of_age=True).mean(), rel=0.02)
    assert ages[1] < 0.8 * ages[0]


def test_a_quality_run_leaves_no_file_even_in_a_folder_with_spaces(write, monkeypatch, tmp_path):
    model, scratch = write(town()), tmp_path / "temporary files ü"
    scratch.mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    before = set(Path().iterdir())
    assert pickle.loads(pickle.dumps(epaopt.check(model))).water_age_h["max"] > 10
    assert set(Path().iterdir()) == before and not any(scratch.iterdir())


def test_a_model_that_sinks_when_left_running_has_the_age_of_its_own_run(write):
    sinking = edited(FAULTS / "schedule" / "timed.inp", ("CLOSED AT TIME 20:30", "CLOSED AT TIME 18"))
    age = epaopt.check(write(sinking)).water_age_h
    assert age["days"] == 1 and age["is_lower_bound"]


def test_a_design_has_the_age_of_its_travel_time(write):
    main = (
        "[JUNCTIONS]\nEnd 0 10\n[RESERVOIRS]\nTop 60\n[PIPES]\nMain Top End 5000 300 130\n[OPTIONS]\nUnits LPS\n[END]\n"
    )
    catalogue = write("diameter_mm,cost_per_m\n100,10\n150,20\n200,30\n", "catalogue.csv")
    result = epaopt.size(write(main), catalogue=catalogue, min_pressure=20)
    area = math.pi * (result.diameters_mm["Main"] / 1000) ** 2 / 4
    assert result.to_dict()["water_age_h"]["mean"] == pytest.approx(5000 * area / 0.01 / 3600, rel=0.02)
