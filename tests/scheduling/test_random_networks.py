"""Small random networks, hunted for savings that cost service."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st
from samples import TARIFF, price_at
from stock_audit import audit_schedule, service

import epaopt

PARTS = ("well", "export", "booster", "emitter", "pressure_driven", "spare", "upper", "rules")


def _switching(pump, tank, low, high, by_rule):
    if not by_rule:
        return (
            "CONTROLS",
            f"LINK {pump} OPEN IF NODE {tank} BELOW {low}\nLINK {pump} CLOSED IF NODE {tank} ABOVE {high}",
        )
    rule = "RULE {0}{1}\nIF TANK {2} LEVEL {3}\nTHEN PUMP {0} STATUS IS {1}"
    return "RULES", "\n".join(
        [rule.format(pump, "OPEN", tank, f"BELOW {low}"), rule.format(pump, "CLOSED", tank, f"ABOVE {high}")]
    )


@st.composite
def networks(draw):
    """A village with a pump and a tank, and any of `PARTS`. Gives the file's text and the parts."""
    parts = draw(st.sets(st.sampled_from(PARTS), min_size=2))
    by_rule, start = "rules" in parts, draw(st.sampled_from([0.8, 2.0, 3.0, 4.8]))
    pattern = " ".join(map(str, draw(st.lists(st.sampled_from([0.3, 0.7, 1.0, 1.5]), min_size=3, max_size=8))))
    lines = [
        ("JUNCTIONS", f"Outlet 10 0\nCross 20 {draw(st.integers(4, 12))} Day\nMill 25 {draw(st.integers(4, 12))} Day"),
        ("RESERVOIRS", f"Works {-20 if 'well' in parts else 10}"),
        ("TANKS", f"Hill 60 {start} 0.5 5 {draw(st.sampled_from([8, 14, 22]))} 0"),
        ("PIPES", "M1 Outlet Cross 800 250 120\nM2 Cross Mill 600 200 120\nM3 Mill Hill 400 250 120"),
        ("PUMPS", f"Duty {'Well' if 'well' in parts else 'Works'} Outlet HEAD Lift"),
        ("CURVES", f"Lift {draw(st.integers(45, 70))} 62\nDeep 60 33\nXfer 8 36\nSmall 5 22"),
        ("PATTERNS", f"Day {pattern}"),
        _switching("Duty", "Hill", draw(st.sampled_from([1.5, 2.5])), draw(st.sampled_from([3.5, 4.9])), by_rule),
        ("TIMES", f"Duration {draw(st.sampled_from([24, 24, 24, 17, 31]))}"),
        ("TIMES", f"Hydraulic Timestep {draw(st.sampled_from(['1:00', '0:20']))}"),
        ("TIMES", f"Pattern Timestep {draw(st.sampled_from([1, 2, 3]))}\nPattern Start {draw(st.integers(0, 1)) * 6}"),
        ("TIMES", f"Start ClockTime {draw(st.sampled_from(['0:00', '7 AM', '12 PM', '10 PM']))}"),
        ("OPTIONS", "Units LPS"),
    ]
    extras = {
        "well": [
            ("JUNCTIONS", "Head 5 0"), ("TANKS", "Well 9 2 0 3 12 0"), ("PIPES", "W Head Well 50 200 120"),
            ("PUMPS", "Bore Works Head HEAD Deep"), _switching("Bore", "Well", 1.8, 2.8, by_rule),
            ("CONTROLS", "LINK Duty CLOSED IF NODE Well BELOW 1"),
        ],
        "export": [
            ("JUNCTIONS", "Out 25 0"), ("RESERVOIRS", "Neighbour 95"), ("PIPES", "X Out Neighbour 1500 200 120"),
            ("PUMPS", "Export Mill Out HEAD Xfer"), ("STATUS", "Export Closed"),
            ("CONTROLS", "LINK Export OPEN AT CLOCKTIME 8 AM\nLINK Export CLOSED AT CLOCKTIME 8 PM"),
        ],
        "booster": [
            ("JUNCTIONS", "In 30 0\nUp 30 0\nRidge 44 3 Day"), ("PUMPS", "Boost In Up HEAD Small"),
            ("PIPES", "B1 Mill In 100 150 120\nB2 Up Ridge 300 100 120\nBy In Up 5 100 120 0 CV"),
        ],
        "emitter": [("JUNCTIONS", "Spray 48 0"), ("PIPES", "S Mill Spray 200 100 120"), ("EMITTERS", "Spray 0.4")],
        "pressure_driven": [("OPTIONS", "Demand Model PDA\nMinimum Pressure 5\nRequired Pressure 36")],
        "spare": [
            ("PUMPS", f"Spare {'Well' if 'well' in parts else 'Works'} Outlet HEAD Lift"), ("STATUS", "Spare Closed"),
            ("RULES", "RULE lock\nIF PUMP Duty STATUS IS OPEN\nTHEN PUMP Spare STATUS IS CLOSED\nPRIORITY 9"),
        ],
        "upper": [
            ("JUNCTIONS", "Riser 60 0\nFarm 70 2 Day"), ("TANKS", "Top 92 2 0 4 7 0"),
            ("PIPES", "U1 Riser Top 300 150 120\nU2 Top Farm 300 100 120"), ("PUMPS", "Relift Hill Riser HEAD Xfer"),
            _switching("Relift", "Top", 1.5, 3.5, by_rule),
        ],
        "rules": [],
    }  # fmt: skip
    lines += [line for part in sorted(parts) for line in extras[part]]
    order = "JUNCTIONS RESERVOIRS TANKS PIPES PUMPS CURVES PATTERNS EMITTERS STATUS CONTROLS RULES TIMES OPTIONS"
    sections = ([f"[{name}]", *(text for section, text in lines if section == name)] for name in order.split())
    return "\n".join(line for section in sections for line in section) + "\n[END]\n", parts


# Each example is a whole search, so a failure is reported as it is, not shrunk.
@settings(
    max_examples=int(os.environ.get("EPAOPT_EXAMPLES", 6)),
    phases=[Phase.generate],
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(networks(), st.sampled_from(["time", "time", "level"]))
@pytest.mark.slow
def test_no_saving_costs_service(network, control):
    text, parts = network
    Path("model.inp").write_text(text)
    Path("tariff.csv").write_text(TARIFF)
    today = service("model.inp")
    assume(today.completed and min(today.lowest_pressure.values()) > -100)
    result = epaopt.schedule("model.inp", tariff="tariff.csv", control=control, max_evals=400)
    result.write_inp("out.inp")
    run = service("out.inp", price_at=price_at)
    assert audit_schedule("model.inp", "out.inp", week=result.week is not None) == []
    assert result.cost == pytest.approx(run.cost, rel=2e-3)
    assert -1e-6 * result.cost <= result.saving < result.baseline.cost + result.borrowed_value
    assert not any({"Duty", "Spare"} <= running for running in run.running_together)
    if "well" in parts:
        assert run.lowest_level["Well"] > min(1, today.lowest_level["Well"]) - 0.01
