"""The EPANET model of a main along the ground, with pipes and a pump that are yet to be designed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epaopt.base.units import ModelUnits
from epaopt.inp.document import Document
from epaopt.inp.patch import number
from epaopt.inp.reading import parse_document
from epaopt.sizing.rising.ground import Ground

SUMP, OUTLET, BREAK_TANK, PUMP = "Sump", "Outlet", "BreakTank", "P1"
TANK_DEPTH = 2.0  # m over the ground
_MOST_REACHES = 8
_ROUGHNESS, _BORE = 140, 1.0  # Hazen-Williams, and m


def units_of(ground: Ground) -> ModelUnits:
    return ModelUnits("lps", "m") if ground.is_metric else ModelUnits("gpm", "psi")


@dataclass(frozen=True, eq=False)
class Route:
    """Levels are in m. From a break-pressure tank at the point `break_at`, water falls to a valve at the outlet."""

    ground: Ground
    suction_level: float
    delivery_level: float
    flow: float
    break_at: int | None = None

    @cached_property
    def nodes(self) -> list[str]:
        """By point, named after their chainages."""
        names = [f"C{round(own / units_of(self.ground).factor('length'), 2):.10g}" for own in self.ground.chainage]
        if self.break_at is not None:
            names[self.break_at] = BREAK_TANK
        return [*names[:-1], OUTLET]

    @property
    def pipes(self) -> list[str]:
        return [f"L{at}" for at in range(1, len(self.nodes))]

    @property
    def reaches(self) -> list[list[str]]:
        """Runs of pipes, of about equal length, between which the size may change."""
        middles = (self.ground.chainage[:-1] + self.ground.chainage[1:]) / 2 - self.ground.chainage[0]
        own = np.arange(len(middles))
        reach = (
            own if len(own) <= _MOST_REACHES else (_MOST_REACHES * middles / np.ptp(self.ground.chainage)).astype(int)
        )
        reach = 2 * reach + (own >= (self.break_at or 0))
        return [[self.pipes[at] for at in own[reach == number]] for number in np.unique(reach)]

    @property
    def open_water(self) -> dict[str, int]:
        """The reservoirs, with their points."""
        return {SUMP: 0, **({OUTLET: len(self.nodes) - 1} if self.break_at is None else {BREAK_TANK: self.break_at})}

    @property
    def lift(self) -> float:
        top = self.delivery_level if self.break_at is None else self.ground.level[self.break_at] + TANK_DEPTH
        return top - self.suction_level

    def document(self) -> Document:
        ground, units, nodes = self.ground, units_of(self.ground), self.nodes

        def length(metres: float) -> str:
            return number(metres / units.factor("length"))

        flow, bore = number(self.flow / units.factor("flow")), number(_BORE / units.factor("diameter"))
        points = list(zip(nodes, ground.chainage, ground.level, strict=True))
        junctions = [f"{node} {length(level)} 0" for node, _, level in points[:-1] if node != BREAK_TANK]
        junctions += [] if self.break_at is None else [f"{OUTLET} {length(self.delivery_level)} {flow}"]
        heads = self.suction_level, self.suction_level + self.lift
        spans = zip(self.pipes, nodes, nodes[1:], np.diff(ground.chainage), strict=False)
        sump = SUMP, ground.chainage[0] - 0.02 * np.ptp(ground.chainage), ground.level[0]
        sections = {
            "TITLE": ["A rising main, from its profile"],
            "JUNCTIONS": junctions,
            "RESERVOIRS": [f"{name} {length(head)}" for name, head in zip(self.open_water, heads, strict=True)],
            "PIPES": [
                f"{pipe} {start} {end} {length(span)} {bore} {_ROUGHNESS} 0 Open" for pipe, start, end, span in spans
            ],
            "PUMPS": [f"{PUMP} {SUMP} {nodes[0]} HEAD Lift"],
            "CURVES": [f"Lift {flow} {length(max(self.lift, 1.0))}"],
            "OPTIONS": [f"Units {units.flow.upper()}", "Headloss H-W"],
            "COORDINATES": [f"{node} {length(along)} {length(level)}" for node, along, level in (sump, *points)],
        }
        text = "".join(
            f"[{name}]\n" + "".join(f" {line}\n" for line in lines) + "\n" for name, lines in sections.items()
        )
        return parse_document(f"{text}[END]\n".encode(), ground.name)
