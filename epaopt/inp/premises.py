"""The premises of a rule, and their logic.

EPANET binds OR more tightly than AND, so a rule's condition is a list of clauses that must all hold, and a clause
is a list of premises of which one must.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product

from epaopt.inp.document import Record, quoted

_VARIABLES = (
    "DEMAND", "HEAD", "GRADE", "LEVEL", "PRESSURE", "FLOW", "STATUS", "SETTING", "POWER", "TIME", "CLOCKTIME",
    "FILLTIME", "DRAINTIME",
)  # fmt: skip
_RELATIONS = {"IS": "=", "NOT": "<>", "BELOW": "<", "ABOVE": ">"}
_OPPOSITES = {"=": "<>", "<>": "=", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}
_LINK_WORDS = ("LINK", "PIPE", "PUMP", "VALVE")


@dataclass(frozen=True)
class Premise:
    """`kind` is the word for the element, such as TANK; SYSTEM has no element. `value` keeps its unit, AM or PM."""

    kind: str
    element: str | None
    variable: str
    relation: str
    value: tuple[str, ...]

    @property
    def node(self) -> str | None:
        return None if self.kind.startswith(_LINK_WORDS) else self.element

    @property
    def link(self) -> str | None:
        return self.element if self.kind.startswith(_LINK_WORDS) else None

    def negated(self) -> "Premise":
        """EPANET's tolerance on each relation is such that exactly one of the two holds."""
        return replace(self, relation=_OPPOSITES[self.relation])

    def __str__(self) -> str:
        relation = {"=": "IS", "<>": "NOT"}.get(self.relation) if self.variable == "STATUS" else None
        subject = self.kind if self.element is None else f"{self.kind} {quoted(self.element)}"
        return " ".join([subject, self.variable, relation or self.relation, *self.value])


Clause = tuple[Premise, ...]


def read_premise(record: Record) -> Premise:
    kind, rest = record.tokens[1].upper(), list(record.tokens[2:])
    element = None if kind.startswith("SYST") else rest.pop(0)
    variable = next(name for name in _VARIABLES if rest[0].upper().startswith(name[:4]))
    relation = next((sign for word, sign in _RELATIONS.items() if rest[1].upper().startswith(word)), rest[1])
    relation = relation[:2] if relation[:2] in _OPPOSITES else relation[:1]
    return Premise(kind, element, "HEAD" if variable == "GRADE" else variable, relation, tuple(rest[2:]))


def read_clauses(records: Iterable[Record]) -> list[Clause]:
    clauses: list[Clause] = []
    for record in records:
        if record.starts("OR") and clauses:
            clauses[-1] += (read_premise(record),)
        else:
            clauses.append((read_premise(record),))
    return clauses


def ways_to_hold(clauses: Sequence[Clause]) -> list[tuple[Premise, ...]]:
    """Each set of premises that together make the condition true."""
    return list(product(*clauses))


def ways_to_fail(clauses: Sequence[Clause]) -> list[tuple[Premise, ...]]:
    """Each set of premises that together make the condition false."""
    return [tuple(premise.negated() for premise in clause) for clause in clauses]


def inverse_conditions(clauses: Sequence[Clause]) -> list[list[Clause]]:
    """Conditions of which at least one holds exactly when this one does not."""
    return [[_with_idle_tank(premise) for premise in way] for way in ways_to_fail(clauses)]


def _with_idle_tank(negated: Premise) -> Clause:
    """Any premise on a tank's time to fill is false while the tank does not fill, and likewise for draining."""
    idle = {"FILLTIME": "<", "DRAINTIME": ">"}.get(negated.variable)
    return (negated, replace(negated, variable="DEMAND", relation=idle, value=("0",))) if idle else (negated,)


def condition_lines(clauses: Sequence[Clause]) -> list[str]:
    lines = [f"{'OR' if at else 'AND'} {premise}" for clause in clauses for at, premise in enumerate(clause)]
    return ["IF" + lines[0].removeprefix("AND"), *lines[1:]]
