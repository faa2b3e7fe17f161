"""Written by `tools/generate.py`. To change it, change the options' declarations and run that."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from epaopt.api.calling import call, open_to_study_keys

if TYPE_CHECKING:
    from epaopt.api.types import Model, Path, Quantity, Table
    from epaopt.stations.dynamics.api import DynamicsResult


@open_to_study_keys
def dynamics(
    model: Model | None = None,
    *,
    study: Path | None = None,
    engine: Literal["auto", "2.2", "2.3"] | None = None,
    horizon: Quantity | None = None,
    from_rest: bool | None = None,
    datasheets: Table | None = None,
    running: int | None = None,
    max_pumps: int | None = None,
    on_level: Quantity | None = None,
    off_level: Quantity | None = None,
) -> DynamicsResult:
    """The rigid-column and state-space model of a pumped main.

    A keyword that is None takes the study's value, or else its default.

    Args:
        model: The path of an .inp or .net file, or a WNTR model.
        study: A TOML file that holds any of these options. What is given directly wins over it.
        engine: The EPANET version. The default is 2.3 where it agrees with 2.2.
        horizon: Length of the run, such as 24h. Default: the model's duration.
        from_rest: How the water starts. Default: settled.
        datasheets: A table of pumps' datasheets, which replace the model's curves.
        running: Pumps in the linear model and the series. Default: as at the start.
        max_pumps: Compare 1 to N pumps. Default: as many as the model has.
        on_level: Tank level at which pumps start. Default: the model's control.
        off_level: Tank level at which they stop. Default: the model's control.

    Raises:
        InputError: For bad input. Its `faults` name the file, the line and the remedy.
    """
    return call("dynamics", locals())
