"""The best policies of each kind so far, and those of them that have been run in every case."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from epaopt.scheduling.problem.policy import Policy
from epaopt.scheduling.problem.problem import Problem
from epaopt.scheduling.problem.size import is_town, is_very_slow
from epaopt.scheduling.simulate.written import COSTED, Written
from epaopt.scheduling.solvers.feedback.merit import Scored
from epaopt.scheduling.solvers.feedback.surrogate.fitted import Sums
from epaopt.scheduling.solvers.solver import Forgone, Found

_KEPT = 3  # policies of each kind
_RIVAL = 0.15  # share of the merit by which the best of another kind may lag, and still get chains
_CLOSE_RIVAL = 0.03  # the same, of the hope
_WORTH_A_SLOW_CHECK = 0.01  # of the merit of a policy that holds


@dataclass
class Pool:
    """`holding` are the policies that have met every requirement, the best first. It has none unless it `confirms`."""

    problem: Problem
    confirms: bool
    active: tuple[int, ...] = (COSTED,)
    sums: Sums | None = None
    members: list[Scored] = field(default_factory=list)
    holding: list[tuple[Scored, Written]] = field(default_factory=list)
    refused: Written | None = None  # the last that was run in every case, and failed
    forgone: Forgone | None = None

    def add(self, new: Iterable[Scored]) -> None:
        """A policy's newer score takes the place of the older."""
        by_policy = {one.policy: one for one in (*self.members, *new)}
        ranked = sorted({one.merit: one for one in by_policy.values()}.values(), key=lambda one: one.rank)
        kinds = [_kind(one) for one in ranked]
        self.members = [one for at, one in enumerate(ranked) if kinds[:at].count(kinds[at]) < _KEPT]

    def confirm(self) -> None:
        """Run the best member in every case, if it may beat the best that holds."""
        held = self.holding[0][0].merit if self.holding else np.inf
        to_beat = False, held - (_WORTH_A_SLOW_CHECK * abs(held) if self.holding and is_very_slow(self.problem) else 0)
        for best in (one for one in self.members[:1] if self.confirms and one.rank < to_beat and any(one.policy.rows)):
            written = self.written(best)
            if not written.failing:
                self.holding.insert(0, (best, written))
            else:
                self.refused = written
                self.active = tuple(dict.fromkeys((*self.active, *written.failing)))
                self.members[0] = replace(best, severity=sum(map(written.severity, written.failing)), checked=())
                self.add(held for held, _ in self.holding[:1])

    def written(self, scored: Scored) -> Written:
        """With the runs that are known."""
        if self.refused and self.refused.policy == scored.policy:
            return self.refused
        return Written(self.problem, scored.policy, runs={at: run for at, (_, run) in scored.runs.items()})

    def found(self, tried: Iterable[Policy]) -> Found:
        """Those that hold or still may; or else the nearest. One that is too slow to check is no candidate."""
        members = [one for one in self.members if any(one.policy.rows)]
        hopeful = [self.written(one) for one in [one for one in members if not one.severity] or members[:1]]
        if self.confirms and is_very_slow(self.problem) and (self.holding or self.refused):
            hopeful = [self.refused] if self.refused else []
        checked = [*(written for _, written in self.holding), *hopeful]
        policies = [one.policy for one in checked] or [one for one in tried if any(one.rows)]
        return Found(policies, checked=checked if self.confirms else (), forgone=self.forgone)

    @property
    def harmless(self) -> Scored | None:
        """The best that breaks nothing, as far as it was run."""
        return next((one for one in self.members if not one.severity), None)

    def leaders(self) -> list[Scored]:
        """The best of each kind that is still in the race. A town has runs for the most hopeful alone."""
        firsts = [*{_kind(one): one for one in reversed(self.members)}.values()]
        least, hopeful = self.members[0].merit, min(one.hope for one in firsts)
        if is_town(self.problem):
            rivals = [one for one in firsts if one.hope <= hopeful + _CLOSE_RIVAL * abs(hopeful)]
        else:
            rivals = [one for one in firsts if one.merit <= least + _RIVAL * abs(least) or one.hope == hopeful]
        return [one for one in self.members if one in rivals]


def _kind(scored: Scored) -> tuple[bool, bool]:
    return scored.policy.has_triggers, scored.severity > 0
