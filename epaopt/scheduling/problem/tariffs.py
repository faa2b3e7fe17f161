"""The options' tables of prices and of power, each read once."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

from epaopt.base.errors import Faults, InputError
from epaopt.economics.market import Series
from epaopt.economics.periods import Periods
from epaopt.economics.rates import Tariff, dated_series, open_tariff, place_of
from epaopt.economics.selection import Selection, read_where
from epaopt.economics.tariff import CARBON, LOAD, PRICE
from epaopt.scheduling.options import MeterOptions, ScheduleOptions

_Options = TypeVar("_Options", bound=ScheduleOptions)


def with_open_tariffs(options: _Options) -> _Options:
    """A meter that picks other prices from --tariff gets those as its own."""
    selection, faults, meters = options.selection(), Faults(), []
    for meter in options.meters:
        own = replace(
            selection,
            column=meter.price_column or selection.column,
            where=read_where(meter.price_where) or selection.where,
        )
        if meter.tariff is None and own != selection:
            meter = meter.model_copy(update={"tariff": options.tariff})
        update = _on_site(meter, own, faults)
        with faults.gather():
            update["tariff"] = open_tariff(meter.tariff, own)
        meters.append(meter.model_copy(update=update))
    update = _on_site(options, selection, faults)
    may_be_unused = bool(meters) and all(meter.tariff is not None for meter in meters)
    with suppress(InputError) if may_be_unused else faults.gather():  # a meter that does use it reports its faults
        update["tariff"] = open_tariff(options.tariff, selection)
    with faults.gather():
        update["carbon"] = open_tariff(options.carbon, selection, CARBON, is_strict=False)
    faults.raise_any()
    return options.model_copy(update=update | {"meters": meters})


def _on_site(meter: MeterOptions | ScheduleOptions, selection: Selection, faults: Faults) -> dict[str, Any]:
    opened = {}
    for key in ("solar", "other_load"):
        with faults.gather():
            opened[key] = open_tariff(getattr(meter, key), Selection(zone=selection.zone), LOAD)
    if not isinstance(meter.export_price, float):
        with faults.gather():
            opened["export_price"] = open_tariff(meter.export_price, selection, PRICE, is_strict=False)
    return opened


def billed_series(options: ScheduleOptions) -> list[Series]:
    """Of options whose tariffs are open: the dated tables on which the bill depends."""
    return dated_series(table for table in _tables(options) if isinstance(table, Tariff))


def _tables(options: ScheduleOptions) -> Iterator[Any]:
    meters: list[MeterOptions | ScheduleOptions] = [options, *options.meters]
    return (getattr(meter, key) for key in ("tariff", "export_price", "solar", "other_load") for meter in meters)


def model_place(options: ScheduleOptions) -> Periods | None:
    return place_of(billed_series(options), options.timezone)
