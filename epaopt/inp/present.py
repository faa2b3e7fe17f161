"""A model that begins at another moment: its patterns and clock in step, with that moment's levels and statuses."""

from collections.abc import Mapping

from epaopt.base.units import DAY, clock
from epaopt.inp.controls import CLOSED, OPEN, read_controls, read_rules
from epaopt.inp.document import Document
from epaopt.inp.patch import ADDED, Patch, is_ours, number, with_tokens
from epaopt.inp.premises import read_premise
from epaopt.inp.status import set_statuses
from epaopt.inp.times import control_seconds, control_time, own_time, set_time

_TIMER_VALUE, _PREMISE_VALUE, _INITIAL_LEVEL = 5, 4, 2  # tokens


def later_by(document: Document, shift: int, pattern_start: int) -> Document:
    """The model's run repeats, so what is timed from its start comes round again after its duration, in whole days."""
    period, patch = -(-max(own_time(document, "Duration"), 1) // DAY) * DAY, Patch(document)
    if pattern_start != own_time(document, "Pattern Start"):
        set_time(patch, "Pattern Start", pattern_start)
    start_clock = own_time(document, "Start ClockTime")
    if shift % DAY:
        set_time(patch, "Start ClockTime", (start_clock + shift) % DAY)
    latest: dict[str, tuple[int, str]] = {}  # by link: how long ago a timed control last set it, and to what
    for control in (one for one in read_controls(document) if one.enabled and one.node is None and shift % period):
        record, when = control.action.record, int(control.value)
        ago = (start_clock + shift - when) % DAY if control.kind == "CLOCKTIME" else (shift - when) % period
        if control.kind == "TIME" and when < period:
            changes = {_TIMER_VALUE: control_time((when - shift) % period), _TIMER_VALUE + 1: ""}
            text = with_tokens(record.text, {at: new for at, new in changes.items() if at < len(record.tokens)})
            patch.retire(record, text if is_ours(text) else text.partition(";")[0].rstrip() + ADDED)
        if (control.kind == "CLOCKTIME" or when < period) and ago <= latest.get(control.action.link, (period,))[0]:
            latest[control.action.link] = ago, control.action.setting
    for record in (record for rule in read_rules(document) for record in rule.premises if shift % period):
        if (premise := read_premise(record)).variable == "TIME":
            time = clock(max(control_seconds(premise.value) - shift % period, 0))
            patch.retire(record, " ".join([*record.tokens[:_PREMISE_VALUE], time]) + ADDED)
    return with_state(patch.apply(), {}, {link: setting for link, (_, setting) in latest.items()})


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
