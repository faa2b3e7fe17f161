"""The parameters of the general methods. The defaults are those of the papers that the methods come from."""

from typing import Literal

from pydantic import Field

from epaopt.base.settings import Section


class SwarmSettings(Section):
    """With `neighbours`, a particle follows the best of that many; without, the best of all."""

    particles: int = Field(default=300, ge=2, le=100_000)
    iterations: int = Field(default=900, ge=1)
    inertia: tuple[float, float] = (0.9, 0.4)
    c1: float = Field(default=2.0, ge=0)
    c2: float = Field(default=0.5, ge=0)
    neighbours: int | None = Field(default=None, ge=2)


class GeneticSettings(Section):
    """`mutation` is per gene: by default 0.04, or less where that would change more than 1.5 genes."""

    coding: Literal["binary", "integer"] = "binary"
    population: int = Field(default=100, ge=4, le=100_000)
    generations: int = Field(default=500, ge=1)
    crossover: float = Field(default=1.0, ge=0, le=1)
    mutation: float | None = Field(default=None, ge=0, le=1)
    elites: int = Field(default=2, ge=1)


class ChaosSettings(Section):
    """`radius` is the share of each range that the second stage starts with."""

    wide: int = Field(default=20_000, ge=1)
    narrow: int = Field(default=20_000, ge=0)
    radius: float = Field(default=0.3, gt=0, le=1)
