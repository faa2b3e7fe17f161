"""Where the EPANET GUI, or EPANET's own energy report, will show another figure than ours."""

from collections.abc import Iterator

from epaopt.base.units import DAY, clock
from epaopt.engine.model import Model
from epaopt.engine.network import Network
from epaopt.inp.controls import read_rules
from epaopt.inp.patch import is_ours


def gui_notes(model: Model, priced: bool, our_rules_act: bool = True) -> Iterator[str]:
    """For the file of a `model` whose figures are reported."""
    network, times, rules = model.network, model.network.times, read_rules(model.document)
    if network.demand_charge:
        yield "EPANET's text report applies the demand charge twice. Here it is the peak kW times the charge."
    pumps = {pump.id for pump in network.pumps}
    acting = (rule for rule in rules if our_rules_act or not is_ours(rule.records[0].text))
    if any(action.link in pumps for rule in acting for action in (*rule.then, *rule.otherwise)):
        yield (
            "Where a rule switches a pump, EPANET 2.2's energy report counts the step before it at the power after it, "
            "and so shows other figures. Those here are from the power that EPANET gives for each step."
        )
    if priced and times.duration not in (0, DAY):
        yield f"EPANET's energy report gives the cost of a day. That here is for all {clock(times.duration)} h."
    if rules and times.rule_step != times.default_rule_step:
        yield "The EPANET GUI drops Rule Timestep and uses a tenth of the hydraulic step, so rules may act later there."


def step_notes(before: Network, after: Network) -> Iterator[str]:
    """On the time steps that a tariff has changed."""
    if after.times.pattern_step != before.times.pattern_step:
        yield "The tariff's times fall between the model's pattern steps, so its patterns have a finer step now."
    if after.times.report_step != before.times.report_step:
        yield (
            f"The Report Timestep is {clock(after.times.report_step)} now: with a Pattern Start, only that makes "
            "EPANET end a step where the price changes."
        )
