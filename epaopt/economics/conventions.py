"""What the publishers of prices leave unsaid in their files. Each is known by its header."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Convention:
    """Patterns are for titles in lower case and without spaces; each of the `header`'s has to match one title.

    `values` is the column to take, which is in this `unit`, and `places` that which names a row's area.
    `zone` is that of times which name none. It is the model's too, unless that is given.
    """

    header: tuple[str, ...]
    unit: str = ""
    values: str = ""
    places: str = "^$"
    rows: tuple[tuple[str, str], ...] = ()  # as by --price-where
    zone: str | None = None
    is_day_first: bool | None = None
    stamps_end: Literal["never", "always", "under an hour"] = "never"


_UNKNOWN = Convention(())
_OF_NORD_POOL, _OF_PVPC = r"entryperarea|price\([a-z]{3}\)", "^(pcb|cym|gen|noc|vhc)$"
_CONVENTIONS = {
    "AEMO": Convention(("settlement.?date", "^rrp"), "mwh", "^rrp", "^region(id)?$", zone="Etc/GMT-10",
                       is_day_first=True, stamps_end="always"),
    "CAISO": Convention(("intervalstarttime_gmt",), "mwh", "^(mw|value|prc)$", rows=(("LMP_TYPE", "LMP"),),
                        zone="America/Los_Angeles", is_day_first=False),
    "ERCOT": Convention(("delivery.?date", "settlement.?point"), "mwh", "price", zone="America/Chicago",
                        is_day_first=False, stamps_end="always"),
    "NYISO": Convention(("ptid", "lbmp"), "mwh", "^lbmp", "^name$", zone="America/New_York", is_day_first=False,
                        stamps_end="under an hour"),
    "PJM": Convention(("datetime_beginning_(utc|ept)",), "mwh", "^total_lmp", "^pnode_name$", is_day_first=False),
    "Energi Data Service, carbon": Convention(("minutes5", "co2emission"), "g/kwh", "co2emission", is_day_first=True),
    "Energi Data Service": Convention(("(hour|time)(utc|dk)", "(spot|dayahead)price"), "mwh", "price",
                                      is_day_first=True),
    "ENTSO-E": Convention(("^mtu|in_domain",), "mwh", "price", "^in_domain$", is_day_first=True),
    "Nord Pool": Convention(("deliverystart", _OF_NORD_POOL), "mwh", _OF_NORD_POOL, is_day_first=True),
    "EnergyZero": Convention(("base_with_vat|readingdate",), "kwh", zone="Europe/Amsterdam"),
    "PVPC": Convention(("^d[ií]a$", "^hora$", _OF_PVPC), "mwh", _OF_PVPC, zone="Europe/Madrid", is_day_first=True),
    "NESO": Convention((r"intensity\.(forecast|actual)",), "g/kwh", "intensity", zone="Europe/London"),
    "Any locational marginal price": Convention(("(?<![a-z])lb?mp",), "mwh", "lb?mp"),
}  # fmt: skip
# Bidding zones by name and by their codes in ENTSO-E's files, for prices whose times are in UTC
_AREAS = {
    "CET": r"(no|se|dk)\d|at|be|fr|ger|de-lu|nl|pl|spain"
    r"|10y(at|be|ch|cz|dk|es|fr|hr|hu|nl|no|pl|si|sk)\S+|10y1001a1001a(82h|44p|45n|46l|47j|48h)",
    "EET": r"fi|ee|lv|lt|10y(fi|lv|lt|gr|ro)\S+|10yca-bulgaria-r|10y1001a1001a39i",
    "WET": r"portugal|10ypt\S+",
}


def plain(title: str) -> str:
    return re.sub(r"\s", "", title.lower())


def convention_of(titles: Iterable[str]) -> Convention:
    header = "\n".join(map(plain, titles))
    fitting = (one for one in _CONVENTIONS.values() if all(re.search(part, header, re.M) for part in one.header))
    return next(fitting, _UNKNOWN)


def zone_of_area(labels: Iterable[str]) -> str | None:
    """By the name of an area, or the title of its column."""
    for label in labels:
        area = re.split(r"\s*[\[(]", label.lower())[0].rpartition("|")[2].rpartition(".")[2]
        if zone := next((zone for zone, areas in _AREAS.items() if re.fullmatch(areas, area)), None):
            return zone
    return None
