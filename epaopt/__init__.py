"""Cheaper pump schedules and pipe sizes for EPANET models, written back into the same file.

The names in `__all__` are the public API. Every submodule is private and may change.
"""

from typing import TYPE_CHECKING

from epaopt.api.backtest import backtest
from epaopt.api.cascade import cascade
from epaopt.api.check import check
from epaopt.api.dispatch import dispatch
from epaopt.api.dynamics import dynamics
from epaopt.api.protect import protect
from epaopt.api.schedule import schedule
from epaopt.api.size import size
from epaopt.api.surge import surge
from epaopt.api.upgrade import upgrade
from epaopt.base.errors import EpaoptError, InfeasibleError, InputError
from epaopt.study import commands as _commands
from epaopt.study.examples import copy_examples

__all__ = [
    "BacktestResult", "CascadeResult", "CheckResult", "DispatchResult", "DynamicsResult", "EpaoptError",
    "InfeasibleError", "InputError",
    "ProtectResult", "ScheduleResult", "SearchSpace", "SizeResult", "SurgeResult", "UpgradeResult", "backtest",
    "cascade", "check", "copy_examples", "dispatch", "dynamics", "protect", "schedule", "size", "surge", "upgrade",
]  # fmt: skip

if TYPE_CHECKING:
    from epaopt.hammer.result import ProtectResult, SurgeResult
    from epaopt.scheduling.answer.result import CheckResult, ScheduleResult
    from epaopt.scheduling.backtest.result import BacktestResult
    from epaopt.search.space import SearchSpace
    from epaopt.sizing.result import SizeResult
    from epaopt.stations.cascade.result import CascadeResult
    from epaopt.stations.dispatch.api import DispatchResult
    from epaopt.stations.dynamics.api import DynamicsResult
    from epaopt.upgrading.answer.result import UpgradeResult

    __version__: str
else:

    def __getattr__(name: str) -> object:
        """These classes bring numba and pandas with them, so they are imported on first use."""
        if name == "__version__":
            from importlib.metadata import version

            return version("epaopt")
        for home in ("search.space:SearchSpace", *(command.result for command in _commands.COMMANDS.values())):
            if home.endswith(f":{name}"):
                return _commands.load(home)
        raise AttributeError(f"module 'epaopt' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return __all__
