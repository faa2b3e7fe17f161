"""Rules that lose their THEN, against what stock EPANET does with the original."""

import random

import numpy as np
import pytest
import stock
from samples import town

from epaopt.inp.controls import release_pumps
from epaopt.inp.patch import Patch
from epaopt.inp.reading import parse_document
from epaopt.inp.times import clock_time

PREMISES = [
    "TANK Tower LEVEL BELOW 3.4", "TANK Tower LEVEL >= 3.1", "SYSTEM CLOCKTIME > 7 AM", "SYSTEM TIME <= 15:30",
    "JUNCTION Town PRESSURE ABOVE 36.5", "PUMP Big STATUS IS OPEN", "LINK Small STATUS NOT OPEN",
    "TANK Tower FILLTIME < 4", "TANK Tower DRAINTIME > 9", "SYSTEM DEMAND < 20", "LINK Main FLOW > 1",
]  # fmt: skip


@pytest.mark.parametrize("seed", range(12))
def test_a_rule_that_is_turned_round_acts_as_before(write, seed):
    chance = random.Random(seed)
    first, *others = chance.sample(PREMISES, chance.randint(1, 4))
    condition = "\n".join([f"IF {first}", *(f"{chance.choice(['AND', 'OR'])} {premise}" for premise in others)])
    rules = f"RULE a\n{condition}\nTHEN PIPE Supply STATUS IS OPEN\nELSE PIPE Spare STATUS IS CLOSED\nPRIORITY 2\n"
    rules += "RULE b\nIF SYSTEM TIME >= 0\nTHEN PIPE Spare STATUS IS OPEN\nPRIORITY 1\n"
    text = town(("[RULES]\n", f"[RULES]\n{rules}"))
    patch = Patch(parse_document(text.encode(), "town"))
    release_pumps(patch, ["Supply"])
    inverted = patch.apply().to_bytes()
    before, after = stock.run(write(text)), stock.run(write(inverted))
    assert b"\nTHEN PIPE Spare STATUS IS CLOSED" in inverted and b"\nELSE" not in inverted
    assert np.array_equal(before.time, after.time) and np.array_equal(before.is_open["Spare"], after.is_open["Spare"])


def test_a_control_by_the_clock_fires_on_the_second(write):
    times = sorted({0, 1800, 43200, 45000, *random.Random(1).sample(range(60, 86400, 60), 200)})
    lines = [f"LINK Spare {'OPEN' if at % 2 else 'CLOSED'} AT CLOCKTIME {clock_time(t)}" for at, t in enumerate(times)]
    run = stock.run(write(town(("[RULES]", "\n".join([*lines, "[RULES]"])))))
    assert run.time[1:][np.diff(run.is_open["Spare"])][: len(times) - 1].tolist() == times[1:]
