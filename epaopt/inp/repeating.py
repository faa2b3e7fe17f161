"""A model whose controls are timed from the start of the run, made to go on as it began."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

from epaopt.base.units import DAY
from epaopt.inp.controls import Control, daily_line, read_controls, read_rules, timer_line
from epaopt.inp.document import Document
from epaopt.inp.patch import ADDED, Patch, with_tokens
from epaopt.inp.premises import read_premise
from epaopt.inp.times import control_seconds, own_time

_VARIABLE = 2  # the token of a premise on the system


def repeated(document: Document, duration: int, initial: Mapping[str, str], until: int) -> tuple[Document, list[str]]:
    """Its timed controls come round after each `duration`, and the names of the timed rules that do not.

    `initial` is each link's setting at the start. A day that repeats goes by the clock, and so for ever; any other
    period is spelt out `until` a time.
    """
    patch, by_link = Patch(document), defaultdict[str, list[Control]](list)
    for control in (control for control in read_controls(document) if control.enabled):
        by_link[control.action.link].append(control)
    start_clock = own_time(document, "Start ClockTime")
    for link, controls in by_link.items():
        timers = {int(control.value): control.action.setting for control in controls if control.kind == "TIME"}
        if any(timers):  # one at the very start only gives the link its first state
            first = {0: initial[link]} if len(timers) == len(controls) else {}
            patch.append("CONTROLS", *_repeats(link, timers, first, duration, start_clock, until))
    unrepeated = []
    for rule in (rule for rule in read_rules(document) if rule.enabled):
        timed = [record for record in rule.premises if read_premise(record).variable == "TIME"]
        latest = max((control_seconds(read_premise(record).value) for record in timed), default=0)
        if duration == DAY and latest <= DAY and not start_clock:
            for record in timed:
                patch.retire(
                    record, with_tokens(record.text.partition(";")[0].rstrip(), {_VARIABLE: "CLOCKTIME"}) + ADDED
                )
        elif timed:
            unrepeated.append(rule.name)
    return patch.apply(), unrepeated


def _repeats(
    link: str, timers: dict[int, str], first: dict[int, str], duration: int, start_clock: int, until: int
) -> Iterator[str]:
    """A timer past the end of the run shows that the model was made for a longer one."""
    period = duration if max(timers) <= duration else math.ceil(max(timers) / DAY) * DAY
    cycle = first | {time % period: setting for time, setting in sorted(timers.items(), reverse=True)}
    if 0 not in timers and cycle.get(0) == cycle[max(cycle)]:
        del cycle[0]
    by_day = Counter((time % DAY, setting) for time, setting in cycle.items())
    if period % DAY == 0 and set(by_day.values()) == {period // DAY}:
        yield from (daily_line(link, setting, (start_clock + time) % DAY) for time, setting in sorted(by_day))
    else:
        for start in range(period, until, period):
            yield from (timer_line(link, setting, start + time) for time, setting in sorted(cycle.items()))
