"""A tariff that is typed in as bands of the clock."""

import csv
import io
from collections.abc import Sequence

from epaopt.base.files import read_bytes
from epaopt.serve.workspace import INPUTS, Scenario

TYPED = f"{INPUTS}/typed_tariff.csv"
_LEAST_ROWS = 4
Band = Sequence[str]


def typed_bands(scenario: Scenario) -> list[Band]:
    return [*csv.reader(read_bytes(scenario.folder / TYPED).decode(errors="replace").splitlines())][1:]


def keep_bands(scenario: Scenario, bands: Sequence[Band]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([("time", "price"), *bands])
    return scenario.add_input(TYPED, text.getvalue().encode())


def with_blank_rows(bands: Sequence[Band]) -> list[Band]:
    return [*bands, *[("", "")] * max(_LEAST_ROWS - len(bands), 1)]
