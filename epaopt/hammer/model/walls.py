"""Each pipe's wave speed, creep and pressure class."""

import math
import re
from dataclasses import dataclass

import numpy as np

from epaopt.base.errors import Faults, bad_input, choices
from epaopt.economics.catalogue import Catalogue, read_catalogue
from epaopt.engine.network import Network
from epaopt.hammer.options import Transient, Wall

DEFAULT_WAVE_SPEED = 1000.0
_BULK_MODULUS, _DENSITY = 2.19e9, 998.0
# Short-term elastic modulus in GPa and Poisson's ratio: typical values.
_MATERIALS = {
    "steel": (207, 0.30), "ductile iron": (172, 0.28), "cast iron": (110, 0.25), "copper": (120, 0.35),
    "concrete": (30, 0.15), "asbestos cement": (24, 0.30), "grp": (20, 0.30), "pvc": (3.0, 0.40), "pe": (1.0, 0.45),
}  # fmt: skip
_SHORT_NAMES = {
    "di": "ductile iron",
    "ci": "cast iron",
    "ac": "asbestos cement",
    "hdpe": "pe",
    "mdpe": "pe",
    "upvc": "pvc",
}


@dataclass(frozen=True, eq=False)
class Walls:
    """By link.

    `creep` is by element too: the compliance relative to the elastic one of pipe and water, and the time.
    """

    wave_speed: np.ndarray
    creep: np.ndarray
    pressure_class: np.ndarray
    warnings: tuple[str, ...]
    is_guessed: np.ndarray
    guess: str  # the warning of a wave speed that is not given, if there is one


def read_walls(
    network: Network, options: Transient, catalogue: tuple[Catalogue, dict[str, int]] | None = None
) -> Walls:
    """A study's walls win over `wave_speed`, and that over the catalogue, which comes with each pipe's entry."""
    count, faults, warnings = len(network.link_ids), Faults(), []
    speed, classes = np.full(count, np.nan), np.full(count, np.inf)
    creep = np.zeros((count, max((len(wall.creep) for wall in options.walls), default=0), 2))
    if catalogue is None and options.catalogue is not None:
        catalogue = _matched(network, read_catalogue(options.catalogue, network.units))
    if catalogue:
        table, entries = catalogue
        for pipe, entry in ((network.link_at[name], entry) for name, entry in entries.items()):
            classes[pipe] = table.pressure_class[entry]
            if table.wall[entry] and (elastic := _material(table.material[entry])):
                speed[pipe] = _wave_speed(network.diameter[pipe] / table.wall[entry], *elastic)
    with faults.gather():
        if options.wave_speed is not None:
            speed[:] = given = network.units.positive(options.wave_speed, "velocity", "--wave-speed")
            if not network.units.metric and given < 500 and not re.search("[a-z]", str(options.wave_speed)):
                warnings.append(
                    f"The wave speed is read in ft/s, the model's unit. Write {options.wave_speed}m/s if not."
                )
    names = network.link_names("pipe", network.pipes)
    for wall in options.walls:
        with faults.gather():
            pipes = names.select(wall.pipes, "walls.pipes")
            _apply(network, wall, pipes, speed, creep)
            if wall.pressure_class is not None:
                classes[pipes] = network.units.positive(wall.pressure_class, "pressure", "walls.pressure_class")
    faults.raise_any()
    guess = ""
    if unknown := int(np.isnan(speed[network.pipes]).sum()):
        guess = f"No wave speed is given for {unknown:,} pipe(s), so it is {DEFAULT_WAVE_SPEED:,.0f} m/s."
    return Walls(np.nan_to_num(speed, nan=DEFAULT_WAVE_SPEED), creep, classes, tuple(warnings), np.isnan(speed), guess)


def _matched(network: Network, catalogue: Catalogue) -> tuple[Catalogue, dict[str, int]]:
    """By diameter, to a thousandth. Of entries that share one, the cheapest."""
    near = np.isclose(network.diameter[network.pipes, None], catalogue.diameter, rtol=1e-3)
    pairs = zip(network.pipes, near, strict=True)
    return catalogue, {network.link_ids[pipe]: int(row.argmax()) for pipe, row in pairs if row.any()}


def _material(name: str) -> tuple[float, float] | None:
    word = re.sub(r"[\W_\d]+", " ", name.lower()).strip()
    return _MATERIALS.get(_SHORT_NAMES.get(word, word))


def _wave_speed(slenderness: np.ndarray, modulus_gpa: float, poisson: float) -> np.ndarray:
    """Korteweg's formula for a thin wall, anchored against moving lengthwise. `slenderness` is D / e."""
    stretch = (1 - poisson**2) * slenderness * _BULK_MODULUS / (modulus_gpa * 1e9)
    return math.sqrt(_BULK_MODULUS / _DENSITY) / np.sqrt(1 + stretch)


def _apply(network: Network, wall: Wall, pipes: list[int], speed: np.ndarray, creep: np.ndarray) -> None:
    elastic = _material(wall.material or "")
    if wall.material and not elastic and not (wall.modulus_gpa or wall.wave_speed):
        raise bad_input(
            f"the material '{wall.material}' is not known", choices(wall.material, _MATERIALS) + "; or give modulus_gpa"
        )
    modulus = wall.modulus_gpa or (elastic[0] if elastic else None)
    poisson = wall.poisson if wall.poisson is not None else elastic[1] if elastic else 0.3
    if wall.wave_speed is not None:
        speed[pipes] = network.units.positive(wall.wave_speed, "velocity", "walls.wave_speed")
    if wall.thickness is None:
        if wall.creep or (modulus and wall.wave_speed is None):
            raise bad_input("a wall with a material or with creep has no thickness", "Add one to it")
        return
    slenderness = network.diameter[pipes] / network.units.positive(wall.thickness, "diameter", "walls.thickness")
    if wall.wave_speed is None and modulus:
        speed[pipes] = _wave_speed(slenderness, modulus, poisson)
    creep[pipes] = 0
    for element, (compliance, time) in enumerate(wall.creep):
        stiffness = _DENSITY * np.nan_to_num(speed[pipes], nan=DEFAULT_WAVE_SPEED) ** 2
        creep[pipes, element, 0] = stiffness * (1 - poisson**2) * slenderness * compliance * 1e-9
        creep[pipes, element, 1] = time
