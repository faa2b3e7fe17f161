"""Where cavities form, the peaks of their collapse depend on the time step. So the event is run at another one too."""

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Self

from epaopt.hammer.solver.simulation import Simulation

# The other step, as a share of the run's own, and the most updates that the run may have for it
_STEPS = ((0.5, 5e7), (0.8, 1e9), (2.0, float("inf")))


class StepCheck:
    """The second run follows the first on another core, from when it has a cavity."""

    def __init__(self, simulation: Simulation) -> None:
        self._first, self._thread = simulation, ThreadPoolExecutor(1, "epaopt-check")
        self._second: Simulation | None = None
        self._latest: Future[Simulation] | None = None

    def keep_up(self) -> None:
        first, problem = self._first, self._first.problem
        if self._second is None and any(volumes.any() for volumes in first.largest_cavities()):
            updates = max(problem.duration or problem.usual_duration, first.time) / problem.time_step * first.work
            share = next(share for share, most in _STEPS if updates <= most)
            self._second = Simulation(replace(problem, time_step=share * problem.time_step), recording=False)
        if self._second:
            self._latest = self._thread.submit(self._second.run_until, first.time)

    def result(self) -> tuple[float, float] | None:
        """The other step, and how much higher the highest pressure is with it."""
        if self._latest is None:
            return None
        second = self._latest.result()
        return second.problem.time_step, _highest_pressure(second) - _highest_pressure(self._first)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown(cancel_futures=True)


def _highest_pressure(simulation: Simulation) -> float:
    return simulation.extreme_pressures()[1].pressure
