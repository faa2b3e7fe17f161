"""What `cascade` can be asked."""

from typing import Literal

from epaopt.base.settings import DECISIONS, LIMITS, PRICES, RUN, option
from epaopt.study.options import DatasheetOptions, Options, SearchOptions, StandingOptions, TariffOptions
from epaopt.study.values import Ids, Quantity

_NO_PUMPS = "none"


class CascadeOptions(Options, SearchOptions, TariffOptions, StandingOptions, DatasheetOptions):
    horizon: Quantity | None = option(
        None, RUN, "TIME", "Length of the run, such as 24h. Default: the model's duration."
    )
    step: Quantity = option("1h", RUN, "TIME", "Flows change at multiples of this.")
    variable_speed: Ids = option("all", DECISIONS, "IDS", "The pumps that have a drive, or none.")
    min_flow: Quantity | None = option(
        None, LIMITS, "Q", "Of a running pump. Default: its datasheet's, or where its efficiency curve starts."
    )
    max_flow: Quantity | None = option(None, LIMITS, "Q", "Of a pump. Default: where its efficiency curve ends.")
    end_level: Literal["start", "free"] = option("start", LIMITS, "start|free", "The least that tanks end at.")
    cost_model: Literal["flow", "epanet"] = option(
        "flow", PRICES, "flow|epanet", "The cost to minimise: the flow model's, or EPANET's own."
    )

    @property
    def driven_ids(self) -> str | list[str] | None:
        return None if self.variable_speed == _NO_PUMPS else self.variable_speed

    @property
    def of_the_flow_model(self) -> list[str]:
        """The flags that are given, and that only the flow model can follow."""
        is_given = {
            "--min-flow": self.min_flow is not None,
            "--max-flow": self.max_flow is not None,
            "--method": self.method != "auto",
            "--cost-model flow": self.cost_model == "flow" and "cost_model" in self.model_fields_set,
        }
        return [flag for flag, given in is_given.items() if given]
