import os

import pytest
from samples import NET1, town

import epaopt

POWER_PUMP = """[JUNCTIONS]
A 0 0
B 0 50
[RESERVOIRS]
R 0
[PIPES]
P A B 1 1000 130
[PUMPS]
U R A POWER 9.81
[OPTIONS]
UNITS LPS
"""


def test_2_3_is_used_where_the_versions_agree():
    assert epaopt.check(NET1).engine == "2.3"
    assert epaopt.check(NET1, engine=2.2).energy_kwh == pytest.approx(epaopt.check(NET1).energy_kwh, rel=1e-5)


def test_constant_power_in_si_units_goes_to_2_2(write):
    result = epaopt.check(write(POWER_PUMP))
    assert result.engine == "2.2" and "2.2" in result.warnings[0]
    assert result.tables["pressures"].lowest_m["B"] == pytest.approx(9.81 / (9.81 * 0.05), rel=2e-3)


@pytest.mark.parametrize("change", [("ABOVE 3.5", "ABOVE 3.5 DISABLED"), ("[RULES]", "[LEAKAGE]\nMain 1 0.1\n[RULES]")])
def test_a_file_that_needs_2_3_stays_on_it(write, change):
    assert epaopt.check(write(town(change))).engine == "2.3"


def test_side_files_are_never_touched(write):
    model = write(town(("Units LPS", "Units LPS\n Hydraulics SAVE saved.hyd\n[REPORT]\n File report.txt")))
    assert epaopt.check(model).energy_kwh > 0
    assert os.listdir() == [model.name]
