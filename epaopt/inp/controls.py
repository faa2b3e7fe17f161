"""The controls and rules of a document that EPANET has accepted."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from epaopt.inp.document import Document, Record, quoted
from epaopt.inp.patch import ADDED, RETIRED, Patch, is_ours, number, with_tokens
from epaopt.inp.premises import condition_lines, inverse_conditions, read_clauses, read_premise
from epaopt.inp.times import clock_time, control_seconds, control_time

OPEN, CLOSED, ACTIVE = "OPEN", "CLOSED", "ACTIVE"


@dataclass(frozen=True)
class Action:
    """A link is set to OPEN, CLOSED, or a speed or valve setting in the model's units."""

    record: Record
    link: str
    setting: str

    @property
    def speed(self) -> float:
        """For an action on a pump. EPANET does nothing on the status ACTIVE, which has none."""
        words = {OPEN: 1.0, CLOSED: 0.0, ACTIVE: math.nan}
        return words[self.setting] if self.setting in words else float(self.setting)


@dataclass(frozen=True)
class Control:
    """`kind` is BELOW or ABOVE with a node and a level or pressure, or TIME or CLOCKTIME with seconds."""

    action: Action
    kind: str
    node: str | None
    value: float
    enabled: bool


@dataclass
class Rule:
    records: list[Record]
    premises: list[Record] = field(default_factory=list)
    then: list[Action] = field(default_factory=list)
    otherwise: list[Action] = field(default_factory=list)
    enabled: bool = True

    @property
    def name(self) -> str:
        return "".join(self.records[0].tokens[1:2])

    @property
    def priority(self) -> float:
        return next((float(record.tokens[1]) for record in self.records if record.starts("PRIO")), 0.0)

    @property
    def closing_lines(self) -> list[str]:
        """Its priority, and whether it is disabled."""
        return [" ".join(r.tokens) for r in self.records if r.starts("PRIO") or r.starts("DISABLED")]


def _setting(token: str) -> str:
    word = next((word for word in (OPEN, CLOSED, ACTIVE) if token.upper().startswith(word)), None)
    return word or number(float(token))


def read_controls(document: Document) -> list[Control]:
    controls = []
    for record in document.records("CONTROLS"):
        enabled = not record.tokens[-1].upper().startswith("DISABLED")
        tokens = record.tokens if enabled else record.tokens[:-1]
        action = Action(record, tokens[1], _setting(tokens[2]))
        if timed := next((kind for kind in ("TIME", "CLOCKTIME") if record.starts(kind, at=4)), None):
            controls.append(Control(action, timed, None, control_seconds(tokens[5:]), enabled))
        else:
            kind = "BELOW" if record.starts("BELOW", at=6) else "ABOVE"
            controls.append(Control(action, kind, tokens[5], float(tokens[7]), enabled))
    return controls


def read_rules(document: Document) -> list[Rule]:
    rules: list[Rule] = []
    branch: list[Action] | None = None
    for record in document.records("RULES"):
        if record.starts("RULE"):
            rules.append(Rule([record]))
            branch = None
            continue
        rule = rules[-1]
        rule.records.append(record)
        if record.starts("THEN") or record.starts("ELSE"):
            branch = rule.then if record.starts("THEN") else rule.otherwise
        if record.starts("DISABLED"):
            rule.enabled = False
        elif branch is None:
            rule.premises.append(record)
        elif not record.starts("PRIO"):
            branch.append(Action(record, record.tokens[2], _setting(record.tokens[5])))
    return rules


def _retire_controls(patch: Patch, links: Collection[str], kept: Collection[Action]) -> None:
    """Take away the controls and rule actions on `links`. A rule goes on driving its other links."""
    kept_lines = {action.record.index for action in kept}

    def stays(action: Action) -> bool:
        return action.link not in links or action.record.index in kept_lines

    for control in read_controls(patch.document):
        if not stays(control.action):
            patch.retire(control.action.record)
    for rule in read_rules(patch.document):
        if not any(map(stays, rule.then)):
            _replace_by_inverse(patch, rule, [*filter(stays, rule.otherwise)])
            continue
        for keyword, branch in (("THEN", rule.then), ("ELSE", rule.otherwise)):
            for action in branch:
                if not stays(action):
                    patch.retire(action.record)
            if (first := next(filter(stays, branch), None)) and first is not branch[0]:
                patch.retire(first.record, _action_line(keyword, first) + ADDED)


def _action_line(keyword: str, action: Action) -> str:
    return with_tokens(action.record.text.removesuffix(ADDED), {0: keyword})


def _replace_by_inverse(patch: Patch, rule: Rule, actions: Sequence[Action]) -> None:
    """A rule needs a THEN. Where only ELSE `actions` are left, they become the THEN of the opposite condition."""
    for record in rule.records:
        patch.retire(record)
    if actions and (idle_pipe := _idle_pipe(patch.document, rule)):
        otherwise = [_action_line("AND" if at else "ELSE", action) for at, action in enumerate(actions)]
        premises = [record.text.removesuffix(ADDED) for record in (rule.records[0], *rule.premises)]
        lines = [*premises, f"THEN PIPE {quoted(idle_pipe)} STATUS IS {ACTIVE}", *otherwise, *rule.closing_lines]
        patch.retire(rule.records[-1], *(line + ADDED for line in lines))
    elif actions:
        then = [_action_line("AND" if at else "THEN", action) for at, action in enumerate(actions)]
        lines = []
        for count, condition in enumerate(inverse_conditions(read_clauses(rule.premises)), 1):
            name = quoted(rule.name if count == 1 else f"{rule.name[:26]}_{count}")
            lines += [f"RULE {name}", *condition_lines(condition), *then, *rule.closing_lines]
        patch.retire(rule.records[-1], *(line + ADDED for line in lines))


def _idle_pipe(document: Document, rule: Rule) -> str | None:
    """For a rule whose condition has no opposite: a pipe that nothing drives, for a THEN that does nothing.

    Every premise on the setting of a valve with a fixed status is false, and so is its negation.
    """
    settings = {premise.link for premise in map(read_premise, rule.premises) if premise.variable == "SETTING"}
    if not settings or not any(record.tokens[0] in settings for record in document.records("VALVES")):
        return None
    driven = controlled_links(document)
    plain = (record.tokens for record in document.records("PIPES") if record.tokens[-1].upper() != "CV")
    return next((tokens[0] for tokens in plain if tokens[0] not in driven), None)


def with_original_controls(document: Document) -> Document:
    """The document with its controls and rules as they were before any answer was written into it."""
    lines = list(document.lines)
    for index in document.indices("CONTROLS", "RULES"):
        lines[index] = document.newline if is_ours(lines[index]) else lines[index].removeprefix(RETIRED)
    return replace(document, lines=tuple(lines))


def release_pumps(patch: Patch, links: Collection[str], kept: Collection[Action] = ()) -> None:
    """Take away these links' controls, rule actions and speed patterns, but for the actions that are `kept`."""
    _retire_controls(patch, links, kept)
    for record in patch.document.records("PUMPS"):
        patterns = [at for at in range(3, len(record.tokens) - 1, 2) if record.starts("PATT", at=at)]
        if patterns and record.tokens[0] in links:
            patch.retire(record, with_tokens(record.text, {at + i: "" for at in patterns for i in (0, 1)}))


def speed_setting(speed: float) -> str:
    return CLOSED if speed == 0 else OPEN if speed == 1 else number(speed)


def _word(setting: str | float) -> str:
    return setting if isinstance(setting, str) else speed_setting(setting)


def timer_line(link: str, setting: str | float, seconds: int) -> str:
    """A control that fires once. Unlike a speed pattern, it need not fall on the model's pattern step."""
    return f" LINK {quoted(link)} {_word(setting)} AT TIME {control_time(seconds)}"


def daily_line(link: str, setting: str | float, time_of_day: int) -> str:
    return f" LINK {quoted(link)} {_word(setting)} AT CLOCKTIME {clock_time(time_of_day)}"


def level_line(kind: str, link: str, setting: str | float, tank: str, relation: str, level: float) -> str:
    """`kind` is PUMP, PIPE or VALVE, and `level` is in the model's units."""
    return f" {kind} {quoted(link)} {_word(setting)} IF TANK {quoted(tank)} {relation} {number(level)}"


def add_controls(patch: Patch, lines: Sequence[str], links: Collection[str]) -> None:
    """Of two controls that fire together, the later wins. These go ahead of any that `links` have already."""
    first = next((c.action.record for c in read_controls(patch.document) if c.action.link in links), None)
    if first is None:
        patch.append("CONTROLS", *lines)
    else:
        patch.replace(first.index, *(line + ADDED for line in lines), first.text)


def controlled_links(document: Document) -> set[str]:
    """The links that a control or a rule acts on."""
    actions = [control.action for control in read_controls(document)]
    actions += [action for rule in read_rules(document) for action in (*rule.then, *rule.otherwise)]
    return {action.link for action in actions}
