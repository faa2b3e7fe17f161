"""The general methods by name."""

from collections.abc import Callable
from functools import partial
from typing import Any

from epaopt.base.errors import bad_input, choices
from epaopt.base.settings import (
    SEARCH,
    Section,
    option,
)
from epaopt.search.chaos import chaos_search
from epaopt.search.genetic import genetic_search
from epaopt.search.settings import ChaosSettings, GeneticSettings, SwarmSettings
from epaopt.search.space import SearchSpace
from epaopt.search.swarm import swarm_search

Method = Callable[[SearchSpace], object]
_DEFAULT_NEIGHBOURS = 10


class MethodOptions(Section):
    """In Python, `method` may also be a function of a `SearchSpace`."""

    method: Any = option("auto", SEARCH, "NAME", "auto, pso, pso-local, ga, chaos or milp.")
    pso: SwarmSettings = option(SwarmSettings(), SEARCH, None, "Parameters of the particle swarm.")
    ga: GeneticSettings = option(GeneticSettings(), SEARCH, None, "Parameters of the genetic algorithm.")
    chaos: ChaosSettings = option(ChaosSettings(), SEARCH, None, "Parameters of the chaos search.")

    @property
    def method_name(self) -> str:
        return self.method if isinstance(self.method, str) else getattr(self.method, "__name__", "custom")

    def general_method(self, *special: str) -> Method | None:
        """The method to run on a `SearchSpace`, or None if it is `auto` or another that the command has itself."""
        local = self.pso.model_copy(update={"neighbours": self.pso.neighbours or _DEFAULT_NEIGHBOURS})
        known: dict[str, Method | None] = dict.fromkeys(("auto", *special)) | {
            "pso": partial(swarm_search, self.pso),
            "pso-local": partial(swarm_search, local),
            "ga": partial(genetic_search, self.ga),
            "chaos": partial(chaos_search, self.chaos),
        }
        if callable(self.method):
            return self.method
        if str(self.method) not in known:
            raise bad_input(f"there is no method '{self.method}' for this command", choices(str(self.method), known))
        return known[str(self.method)]
