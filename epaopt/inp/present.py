"""A model that begins at another moment: its patterns and clock in step, with that moment's levels and statuses."""

from collections.abc import Mapping

from epaopt.base.units import DAY
from epaopt.inp.controls import CLOSED, OPEN, read_controls, read_rules
from epaopt.inp.document import Document
from epaopt.inp.patch import ADDED, Patch, is_ours, number, with_tokens
from epaopt.inp.premises import read_premise
from epaopt.inp.status import set_statuses
from epaopt.inp.timed_rules import move_timed_rules
from epaopt.inp.times import control_time, own_time, set_time

_TIMER_VALUE, _INITIAL_LEVEL = 5, 2  # tokens


def run_period(document: Document) -> int:
    """The model's run repeats, so what is timed from its start comes round again after its duration, in whole days."""
    return -(-max(own_time(document, "Duration"), 1) // DAY) * DAY


def later_by(document: Document, shift: int, pattern_start: int) -> Document:
    """With its clock, its patterns and all that is timed moved on. Levels and statuses stay as they are."""
    period, patch = run_period(document), Patch(document)
    if pattern_start != own_time(document, "Pattern Start"):
        set_time(patch, "Pattern Start", pattern_start)
    start_clock = own_time(document, "Start ClockTime")
    if shift % DAY:
        set_time(patch, "Start ClockTime", (start_clock + shift) % DAY)
    if shift % period:
        move_timed_rules(patch, shift % period, period, start_clock)
        for control in (one for one in read_controls(document) if one.enabled and one.kind == "TIME"):
            record, when = control.action.record, int(control.value)
            time = (when - shift) % period if when < period else when - shift % period
            changes = {_TIMER_VALUE: control_time(time), _TIMER_VALUE + 1: ""}
            text = with_tokens(record.text, {at: new for at, new in changes.items() if at < len(record.tokens)})
            patch.retire(record, text if is_ours(text) else text.partition(";")[0].rstrip() + ADDED)
    return patch.apply()


def timed_links(document: Document) -> set[str]:
    """Those that a control or a rule sets by the time."""
    actions = [control.action for control in read_controls(document) if control.enabled and control.node is None]
    for rule in (rule for rule in read_rules(document) if rule.enabled):
        if any(read_premise(record).variable in ("TIME", "CLOCKTIME") for record in rule.premises):
            actions += [*rule.then, *rule.otherwise]
    return {action.link for action in actions}


def with_state(document: Document, levels: Mapping[str, float], settings: Mapping[str, str]) -> Document:
    """`levels` are by tank, in the model's units, and `settings` are by link."""
    patch = Patch(document)
    for record in document.records("TANKS"):
        if record.tokens[0] in levels and len(record.tokens) > _INITIAL_LEVEL + 2:
            least, most = (float(token) for token in record.tokens[_INITIAL_LEVEL + 1 : _INITIAL_LEVEL + 3])
            level = number(min(max(round(levels[record.tokens[0]], 6), least), most))
            if float(level) != float(record.tokens[_INITIAL_LEVEL]):
                patch.set_tokens(record, {_INITIAL_LEVEL: level})
    words = {OPEN: "Open", CLOSED: "Closed"}
    set_statuses(patch, {link: [words.get(setting, setting)] for link, setting in settings.items()})
    return patch.apply()
