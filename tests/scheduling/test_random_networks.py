"""Small random networks, hunted for savings that cost service."""

import os
import random
import re
from pathlib import Path

import pytest
from samples import price_at
from stock_audit import audit_long_run, audit_schedule, service

import epaopt

EXAMPLES = int(os.environ.get("EPAOPT_EXAMPLES", 9))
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


def network(chance, weekly):
    """A village with a pump and a tank, and any of `PARTS`. Gives the file's text and the parts."""
    parts = set(chance.sample(PARTS, chance.randint(2, 5)))
    by_rule, start = "rules" in parts, chance.choice([0.8, 2.0, 3.0, 4.8])
    pattern_step = chance.choice([1, 2, 3])
    day = chance.choices([0.3, 0.7, 1.0, 1.5], k=24 // pattern_step if weekly else chance.randint(3, 8))
    days = chance.choices([0.8, 1.0, 1.0, 1.25], k=7) if weekly else [1]
    pattern = "\nDay ".join(" ".join(f"{factor * share:g}" for share in day) for factor in days)
    lines = [
        ("JUNCTIONS", f"Outlet 10 0\nCross 20 {chance.randint(4, 12)} Day\nMill 25 {chance.randint(4, 12)} Day"),
        ("RESERVOIRS", f"Works {-20 if 'well' in parts else 10}"),
        ("TANKS", f"Hill 60 {start} 0.5 5 {chance.choice([8, 14, 22])} 0"),
        ("PIPES", "M1 Outlet Cross 800 250 120\nM2 Cross Mill 600 200 120\nM3 Mill Hill 400 250 120"),
        ("PUMPS", f"Duty {'Well' if 'well' in parts else 'Works'} Outlet HEAD Lift"),
        ("CURVES", f"Lift {chance.randint(45, 70)} 62\nDeep 60 33\nXfer 8 36\nSmall 5 22"),
        ("PATTERNS", f"Day {pattern}"),
        _switching("Duty", "Hill", chance.choice([1.5, 2.5]), chance.choice([3.5, 4.9]), by_rule),
        ("TIMES", f"Duration {chance.choice([24, 24, 24, 17, 31])}"),
        ("TIMES", f"Hydraulic Timestep {chance.choice(['1:00', '0:20'])}"),
        ("TIMES", f"Pattern Timestep {pattern_step}\nPattern Start {chance.randint(0, 1) * 6}"),
        ("TIMES", f"Start ClockTime {chance.choice(['0:00', '7 AM', '12 PM', '10 PM'])}"),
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


def sound_networks(seed, weekly):
    """Each is saved as model.inp. Gives its parts and today's service."""
    chance, found = random.Random(seed), 0
    while found < EXAMPLES:
        text, parts = network(chance, weekly)
        Path("model.inp").write_text(text)
        today = service("model.inp", 28 * 86400 if weekly else None)
        if today.completed and min(today.lowest_pressure.values()) > -100:
            found += 1
            yield parts, today


def assert_protected(run, parts, today):
    assert not any({"Duty", "Spare"} <= running for running in run.running_together)
    if "well" in parts:
        assert run.lowest_level["Well"] > min(1, today.lowest_level["Well"]) - 0.01


@pytest.mark.slow
@pytest.mark.longest
def test_no_saving_over_one_horizon_costs_service(tariff):
    plans = 0
    for at, (parts, today) in enumerate(sound_networks(1, weekly=False)):
        now = re.search("Start ClockTime (.*)", Path("model.inp").read_text())[1]
        options = {"control": "level" if at % 3 == 2 else "time", "horizon": today.hours, "start_time": now}
        result = epaopt.schedule("model.inp", tariff=tariff, max_evals=400, **options)
        result.write_inp("out.inp")
        run = service("out.inp", price_at=price_at)
        assert audit_schedule("model.inp", "out.inp") == []
        assert result.cost == pytest.approx(run.cost, rel=2e-3)
        assert -1e-6 * result.cost <= result.saving < result.baseline.cost + result.borrowed_value
        assert_protected(run, parts, today)
        plans += not result.kept_todays_operation
    assert plans >= EXAMPLES / 2


@pytest.mark.slow
@pytest.mark.longest
def test_a_standing_policy_holds_for_four_weeks_of_weekly_demand(tariff):
    plans = 0
    for parts, today in sound_networks(2, weekly=True):
        result = epaopt.schedule("model.inp", tariff=tariff, max_evals=400)
        if not result.kept_todays_operation:
            result.write_inp("out.inp")
            faults, run, _ = audit_long_run("model.inp", "out.inp", price_at=price_at)
            assert faults == [] and result.long_run["cost_per_day"] == pytest.approx(run.cost_a_day(2), rel=0.02)
            assert_protected(run, parts, today)
            plans += 1
    assert plans >= 2 / 3 * EXAMPLES
