"""A model goes to WNTR and back with its meaning, or is refused by name."""

import random
import warnings

import numpy as np
import pytest
import wntr
from samples import FAULTS, town_with_rules
from wntr.network import LinkStatus
from wntr.network import controls as ctl

import epaopt

VILLAGE = FAULTS / "schedule" / "village.inp"


@pytest.mark.parametrize(("name", "energy"), [("wntr_rules24", 260.7), ("wntr_prio", 630.2)])
def test_midnight_and_fine_priorities_survive(name, energy):
    network = epaopt.check(FAULTS / "files" / f"{name}.inp").to_wntr()
    assert epaopt.check(network).energy_kwh == pytest.approx(energy, abs=0.05)
    wntr.network.write_inpfile(network, "by_wntr.inp")
    assert epaopt.check("by_wntr.inp").energy_kwh == pytest.approx(energy, abs=0.05)


def random_model(chance):
    def clock():
        hour, minute = chance.choice([0, 12, 24, *range(24)]), chance.choice([0, 0, 20, 30])
        minute *= hour < 24
        twelve = f"{hour % 12 or 12}:{minute:02} {'AM' if hour % 24 < 12 else 'PM'}"
        return chance.choice([f"{hour}:{minute:02}", f"{hour + minute / 60:.6f}", twelve])

    def premise():
        relation, level = chance.choice(["<", "<=", ">", ">=", "ABOVE", "BELOW"]), chance.uniform(1.5, 5)
        return chance.choice(
            [
                f"TANK Tower LEVEL {relation} {level:.4f}",
                f"TANK Tower HEAD {relation} {55 + level:.4f}",
                f"JUNCTION Town PRESSURE {relation} {33 + level:.3f}",
                f"JUNCTION Town DEMAND {relation} {chance.uniform(10, 28):.2f}",
                f"PIPE Supply FLOW {relation} {chance.uniform(10, 24):.2f}",
                f"SYSTEM CLOCKTIME {relation} {clock()}",
                f"SYSTEM TIME {relation} {chance.uniform(0, 48):.2f}",
                f"PUMP {chance.choice(['Big', 'Small'])} STATUS {chance.choice(['IS', 'NOT'])} OPEN",
            ]
        )

    def action():
        pump = f"PUMP {chance.choice(['Big', 'Small'])}"
        settings = [
            f"{pump} SETTING IS {chance.uniform(0.92, 1.1):.4f}",
            f"VALVE Gate SETTING IS {chance.uniform(1, 6):.3f}",
        ]
        statuses = [f"{link} STATUS IS {word}" for link in (pump, pump, "PIPE Spare") for word in ("OPEN", "CLOSED")]
        return chance.choice(settings + statuses)

    rules = []
    for number in range(chance.randint(1, 4)):
        rules += [f"RULE {number}", f"IF {premise()}"]
        rules += [f"{chance.choice(['AND', 'OR'])} {premise()}" for _ in range(chance.randrange(4))]
        rules += [
            f"THEN {action()}",
            *[f"AND {action()}"] * chance.randrange(2),
            *[f"ELSE {action()}"] * chance.randrange(2),
        ]
        rules += chance.choice([[], [f"PRIORITY {chance.choice([1, 2, 1.2, 1.7, 0.5, -1])}"]])
    controls = ["LINK Big OPEN IF NODE Tower BELOW 1.2345", "LINK Big CLOSED IF NODE Tower ABOVE 5.5"]
    controls += ["LINK Small CLOSED IF NODE Tower ABOVE 5.6"]
    for _ in range(chance.randrange(4)):
        when = chance.choice([f"AT CLOCKTIME {clock()}", f"AT TIME {chance.uniform(0, 48):.3f}"])
        controls.append(f"LINK {chance.choice(['Big', 'Small'])} {chance.choice(['OPEN', 'CLOSED', '0.95'])} {when}")
    return town_with_rules(
        "\n".join(rules),
        ("[CONTROLS]\n", "[VALVES]\n Gate Town Farm 100 FCV 3 0\n[CONTROLS]\n" + "\n".join(controls)),
        (" River  12", " River  12\n Pond 30"),
        ("[RESERVOIRS]", " Farm 20\n[RESERVOIRS]"),
        ("[PUMPS]", " Ditch Farm Pond 100 100 120\n[PUMPS]"),
        (
            "Duration 24:00",
            f"Duration 48:00\n Start ClockTime {chance.choice(['12 am', '6:30 am', '12:30 pm', '10 pm'])}",
        ),
        ("Global Price 0.1", "Global Price 0.00001234"),
    )


@pytest.mark.parametrize("seeds", np.arange(60).reshape(3, -1).tolist(), ids=range(3))
def test_random_controls_and_rules_use_the_same_energy_after_wntr(write, seeds):
    for seed in seeds:
        result = epaopt.check(write(random_model(random.Random(seed))), engine="2.2")
        again = epaopt.check(result.to_wntr(), engine="2.2")
        assert result.energy_kwh > 0
        assert (again.energy_kwh, again.cost) == pytest.approx((result.energy_kwh, result.cost), rel=1e-3), seed


def bare_village():
    network = epaopt.check(VILLAGE).to_wntr()
    for name in network.control_name_list:
        network.remove_control(name)
    network.options.time.hydraulic_timestep = network.options.time.report_timestep = 600
    network.options.time.rule_timestep = 60
    return network, network.get_link("Duty"), network.get_node("Hill")


def on_a_tanks_head(network, pump, tank):
    for relation, level, status in (("<", 2.5, LinkStatus.Open), (">", 4.0, LinkStatus.Closed)):
        condition = ctl.ValueCondition(tank, "head", relation, tank.elevation + level)
        network.add_control(f"at {level}", ctl.Control(condition, ctl.ControlAction(pump, "status", status)))


def with_brackets(network, pump, _tank):
    def after(hours, relation=">="):
        return ctl.SimTimeCondition(network, relation, hours * 3600)

    condition = ctl.OrCondition(ctl.AndCondition(after(8), after(14, "<")), after(4, "<"))
    start, stop = (ctl.ControlAction(pump, "status", status) for status in (LinkStatus.Open, LinkStatus.Closed))
    network.add_control("twice a day", ctl.Rule(condition, [start], [stop]))


def with_a_pattern_that_ends(network, pump, tank):
    on_a_tanks_head(network, pump, tank)
    network.add_pattern("flushing", wntr.network.Pattern("flushing", [0, 1, 1], network.options.time, wrap=False))
    network.get_node("Mill").add_demand(0.01, "flushing")


@pytest.mark.parametrize("change", [on_a_tanks_head, with_brackets, with_a_pattern_that_ends])
def test_a_model_runs_as_in_wntrs_own_simulator(change):
    network, *elements = bare_village()
    change(network, *elements)
    ours = epaopt.check(network).tables["tanks"].iloc[0, 1:4]
    with warnings.catch_warnings(action="ignore"):
        levels = wntr.sim.WNTRSimulator(network).run_sim().node["pressure"]["Hill"]
    assert list(ours) == pytest.approx([levels.min(), levels.max(), levels.iloc[-1]], abs=0.08)


def test_what_epanet_cannot_hold_is_refused_by_name():
    network, pump, tank = bare_village()
    pump.add_outage(network, 3600, 7200, add_after_outage_rule=True)
    assert epaopt.check(network).tables["pumps"].starts["Duty"] > 0
    with pytest.raises(epaopt.InputError, match=r"'Duty' has an outage \(add_outage\)"):
        epaopt.schedule(network, max_evals=10)
    on_a_tanks_head(network, pump, tank)
    network.get_node("Mill").add_leak(network, area=0.001, start_time=0)
    relative = ctl.RelativeCondition(tank, "head", "<", network.get_node("Mill"), "head")
    network.add_control("compare", ctl.Rule(relative, [ctl.ControlAction(pump, "status", LinkStatus.Open)]))
    with pytest.raises(epaopt.InputError) as refusal:
        epaopt.check(network)
    assert all(word in str(refusal.value) for word in ("add_outage", "add_leak", "'compare' has a RelativeCondition"))
