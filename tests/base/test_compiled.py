"""Kernels, their cache on disk, and the parts of numba that `compiled` reaches into."""

import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from epaopt.base.compiled import by_reference, helper, kernel

LOOP = """
from epaopt.base.compiled import kernel
from sample.middle import shifted

@kernel
def loop(x):
    return shifted(x)
"""
MIDDLE = """
from epaopt.base.compiled import helper
from sample import (
    constants,
)

@helper
def shifted(x):
    return x + constants.SHIFT
"""


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "sample"
    folder.mkdir()
    for name, text in {"__init__": "", "loop": LOOP, "middle": MIDDLE, "constants": "SHIFT = 1\n"}.items():
        (folder / f"{name}.py").write_text(text)
    return folder


def run(package):
    """The kernel's result in a new process, and whether it came from the cache."""
    program = "from sample.loop import loop; print(loop(1), len(loop.stats.cache_hits))"
    output = subprocess.run([sys.executable, "-B", "-c", program], cwd=package.parent, capture_output=True, check=True)
    return tuple(map(int, output.stdout.split()))


def test_a_change_to_anything_that_a_kernel_imports_compiles_it_anew(package):
    assert [run(package), run(package)] == [(2, 0), (2, 1)]
    (package / "constants.py").write_text("SHIFT = 5\n")
    assert run(package) == (6, 0)


def test_a_damaged_cache_is_replaced(package):
    run(package)
    (index,) = package.rglob("*.nbi")
    index.write_bytes(b"")
    assert [run(package), run(package)] == [(2, 0), (2, 1)]


class Pair(NamedTuple):
    factor: float
    values: np.ndarray


@helper
def _scale(pair, at):
    pair.values[at] *= pair.factor


@kernel
def _scale_first_two(pair):
    _scale(by_reference(pair), 0)
    _scale(by_reference(pair), 1)


def test_a_helper_reads_a_tuple_by_reference_and_is_compiled_once_for_all_constants():
    pair = Pair(2.0, np.array([1.0, 2.0, 3.0]))
    _scale_first_two(pair)
    assert pair.values.tolist() == [2.0, 4.0, 3.0]
    assert len(_scale.signatures) <= 1
