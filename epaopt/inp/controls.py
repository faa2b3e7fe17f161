"""The controls and rules of a document that EPANET has accepted."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

from epaopt.inp.document import Document, Record, quoted
from epaopt.inp.patch import ADDED, RETIRED, Patch, is_ours, number, with_tokens
from epaopt.inp.times import control_seconds, control_time

OPEN, CLOSED, ACTIVE = "OPEN", "CLOSED", "ACTIVE"


@dataclass(frozen=True)
class Action:
    """A link is set to OPEN, CLOSED, or a speed or valve setting in the model's units."""

    record: Record
    link: str
    setting: str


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


def _retire_controls(patch: Patch, links: Collection[str]) -> None:
    """Take away every control and rule action on `links`. A rule goes on driving its other links."""
    for control in read_controls(patch.document):
        if control.action.link in links:
            patch.retire(control.action.record)
    for rule in read_rules(patch.document):
        if all(action.link in links for action in (*rule.then, *rule.otherwise)):
            for record in rule.records:
                patch.retire(record)
            continue
        for keyword, branch in (("THEN", rule.then), ("ELSE", rule.otherwise)):
            kept = [action for action in branch if action.link not in links]
            for action in branch:
                if action.link in links:
                    patch.retire(action.record)
            if kept and kept[0] is not branch[0]:
                text = with_tokens(kept[0].record.text.removesuffix(ADDED), {0: keyword})
                patch.retire(kept[0].record, text + ADDED)
            elif not kept and keyword == "THEN":
                # A rule needs a THEN. EPANET accepts the status ACTIVE and does nothing on it.
                patch.retire(branch[0].record, f"THEN LINK {quoted(branch[0].link)} STATUS IS ACTIVE{ADDED}")


def with_original_controls(document: Document) -> Document:
    """The document with its controls and rules as they were before any answer was written into it."""
    lines = list(document.lines)
    for index in document.indices("CONTROLS", "RULES"):
        lines[index] = document.newline if is_ours(lines[index]) else lines[index].removeprefix(RETIRED)
    return replace(document, lines=tuple(lines))


def release_pumps(patch: Patch, links: Collection[str]) -> None:
    """Take away all that drives these links: controls, rule actions and speed patterns."""
    _retire_controls(patch, links)
    for record in patch.document.records("PUMPS"):
        patterns = [at for at in range(3, len(record.tokens) - 1, 2) if record.starts("PATT", at=at)]
        if patterns and record.tokens[0] in links:
            patch.retire(record, with_tokens(record.text, {at + i: "" for at in patterns for i in (0, 1)}))


def speed_setting(speed: float) -> str:
    return CLOSED if speed == 0 else OPEN if speed == 1 else number(speed)


def timer_line(link: str, setting: str | float, seconds: int) -> str:
    """A control. Unlike a speed pattern, it need not fall on the model's pattern step."""
    word = setting if isinstance(setting, str) else speed_setting(setting)
    return f" LINK {quoted(link)} {word} AT TIME {control_time(seconds)}"
