"""The offers for pumping stations. A *slot* is one of today's pumps, or room for a new one beside it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epaopt.base.errors import bad_input
from epaopt.base.text import listed
from epaopt.economics.pump_catalogue import PumpModel, read_pump_catalogue
from epaopt.engine.curves import head_at, kilowatts, runout
from epaopt.engine.model import Model
from epaopt.engine.network import Network, Pump
from epaopt.engine.zones import station_numbers
from epaopt.inp.document import LINK_SECTIONS
from epaopt.inp.links import names_after
from epaopt.upgrading.options import UpgradeOptions
from epaopt.upgrading.problem.price_lists import PriceList, offered, read_generator_prices

_CURVE_SAMPLES = 50
_ALIKE = 1e-3  # by which the points of two curves may differ


@dataclass(frozen=True, eq=False)
class PumpOffers:
    """By slot, today's pumps first. A new slot's `twin` is the pump beside which it stands; an old one's is itself.

    A choice is 0 for what is there today, and otherwise counts the `models` from 1.
    """

    ids: list[str]
    twin: np.ndarray
    station: np.ndarray
    may_change: np.ndarray
    has_standby_power: np.ndarray
    todays_power: np.ndarray  # rated, in kW
    models: list[PumpModel]
    generators: PriceList

    @cached_property
    def is_new(self) -> np.ndarray:
        return self.twin != np.arange(len(self.twin))

    @cached_property
    def stations(self) -> list[np.ndarray]:
        """The slots of each."""
        return [np.flatnonzero(self.station == number) for number in np.unique(self.station)]

    @cached_property
    def prices(self) -> np.ndarray:
        """By choice."""
        return np.array([0.0, *(model.cost for model in self.models)])

    @cached_property
    def _model_power(self) -> np.ndarray:
        return np.array([0.0, *map(_rated_power_of_model, self.models)])

    def exists(self, choices: np.ndarray) -> np.ndarray:
        return ~self.is_new | (choices > 0)

    def rated_power(self, choices: np.ndarray) -> np.ndarray:
        return np.where(choices > 0, self._model_power[choices], self.todays_power)


def read_pump_offers(model: Model, options: UpgradeOptions) -> PumpOffers:
    network, names = model.network, model.network.pump_names()
    models = [] if options.pump_catalogue is None else read_pump_catalogue(options.pump_catalogue)
    if unpriced := [one.name for one in models if not one.cost]:
        raise bad_input(f"these models of the pump catalogue have no price: {listed(unpriced)}", "Give each a cost")
    today, station = np.arange(len(network.pumps)), _stations(network, options)
    named = np.array(offered(names, options.pumps, "--pumps") if models else [], np.int64)
    twins = named[np.unique(station[named], return_index=True)[1]].repeat(options.new_pumps)
    backed = [] if options.backed_pumps is None else names.select(options.backed_pumps, "--backed-pumps")
    power = np.array([_rated_power_of_pump(pump, models) for pump in network.pumps])
    for pumps, given in options.rated_power.items():
        power[names.select(pumps, "rated_power")] = given
    name_after, twin = names_after(model.document, LINK_SECTIONS, "_new"), np.append(today, twins)
    return PumpOffers(
        ids=[*(pump.id for pump in network.pumps), *(name_after(network.pumps[at].id) for at in twins)],
        twin=twin,
        station=station[twin],
        may_change=np.isin(twin, named),
        has_standby_power=np.isin(np.arange(len(twin)), backed),
        todays_power=np.append(power, np.zeros(len(twins))),
        models=models,
        generators=read_generator_prices(options.generator_catalogue),
    )


def _stations(network: Network, options: UpgradeOptions) -> np.ndarray:
    station = station_numbers(network) if network.pumps else np.zeros(0, np.int64)
    for number, pumps in enumerate(options.stations, len(station)):
        station[network.pump_names().select(pumps, "stations")] = number
    return station


def _most_power(head_curve: np.ndarray, efficiency_curve: np.ndarray) -> float:
    flow = np.linspace(0, runout(head_curve), _CURVE_SAMPLES)
    efficiency = np.interp(flow, *efficiency_curve.T).clip(0.01)
    return float((kilowatts(flow, head_at(head_curve, flow)) / efficiency).max())


def _rated_power_of_model(model: PumpModel) -> float:
    head, efficiency = (np.column_stack([model.flow, values]) for values in (model.head, model.efficiency))
    return model.rated_power or _most_power(head, efficiency)


def _rated_power_of_pump(pump: Pump, models: list[PumpModel]) -> float:
    if not len(pump.head_curve):
        return pump.rated_power / max(float(pump.efficiency_curve[:, 1].max()), 0.01)
    for model in (model for model in models if model.rated_power and len(model.flow) == len(pump.head_curve)):
        if np.allclose(np.column_stack([model.flow, model.head]), pump.head_curve, rtol=_ALIKE):
            return model.rated_power
    return _most_power(pump.head_curve, pump.efficiency_curve)
