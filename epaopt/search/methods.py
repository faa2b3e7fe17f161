"""The general methods by name."""

from collections.abc import Callable
from functools import partial
from typing import Any

from epaopt.base.errors import bad_input, choices
from epaopt.base.notes import note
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
    penalty_weight: float = option(
        1.0, SEARCH, "X", "Times the usual price of a broken limit, for pso, ga and chaos.", gt=0, le=1e12
    )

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
        if not callable(self.method) and str(self.method) not in known:
            raise bad_input(f"there is no method '{self.method}' for this command", choices(str(self.method), known))
        method = self.method if callable(self.method) else known[str(self.method)]
        self._refuse_idle_parameters(method is not None)
        return None if method is None else partial(_weighted, method, self.penalty_weight)

    def _refuse_idle_parameters(self, is_general: bool) -> None:
        """A study may hold those of several methods, and so only gets a note."""
        used = {
            self.method.removesuffix("-local") if isinstance(self.method, str) else "",
            "penalty_weight" * is_general,
        }
        for name in ("pso", "ga", "chaos", "penalty_weight"):
            if name not in used and getattr(self, name) != MethodOptions.model_fields[name].default:
                message = f"'{name}' is set, and the method '{self.method_name}' does not use it"
                if getattr(self, "_study", None) is None:
                    raise bad_input(message, "Leave it out, or choose its method")
                note(f"{message}.")


def _weighted(method: Method, weight: float, space: SearchSpace) -> object:
    space.penalty_weight = weight
    return method(space)
