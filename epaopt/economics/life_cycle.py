"""Capital and energy on one scale: a yearly cost (Ghobadian, Heshmati and Fatemi, 2020)."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LifeCycle:
    """Without `years`, the cost is the capital alone."""

    years: float | None
    interest: float
    escalation: float
    energy_price: float
    hours: float
    station_cost: float

    @property
    def capital_recovery(self) -> float:
        """The share of the capital that is paid each year."""
        if self.years is None:
            return 1.0
        return self.interest / (1 - (1 + self.interest) ** -self.years) if self.interest else 1 / self.years

    @property
    def energy_escalation(self) -> float:
        """The level yearly cost that is worth as much as a first year's cost of 1 that grows by `escalation`."""
        if self.years is None:
            return 0.0
        ratio = (1 + self.escalation) / (1 + self.interest)
        series = self.years if abs(ratio - 1) < 1e-9 else (ratio**self.years - 1) / (ratio - 1)
        return series / (1 + self.interest) * self.capital_recovery

    @property
    def per_peak_kw(self) -> float:
        return self.capital_recovery * self.station_cost

    @property
    def per_mean_kw(self) -> float:
        return self.energy_escalation * self.energy_price * self.hours
