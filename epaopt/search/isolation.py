"""Keep the search libraries from changing the process that they run in."""

import os
import random
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

_GLOBALS = threading.RLock()


@contextmanager
def borrowed_random_state(generator: np.random.Generator) -> Iterator[None]:
    """pyswarms and pygad draw from the global generators. Inside, those are seeded from ours; after, as they were."""
    with _GLOBALS:
        saved = np.random.get_state(), random.getstate()
        np.random.seed(seed := int(generator.integers(2**32)))
        random.seed(seed)
        try:
            yield
        finally:
            np.random.set_state(saved[0])
            random.setstate(saved[1])


@contextmanager
def quiet_pyswarms() -> Iterator[None]:
    """Importing pyswarms, or making any of its objects, opens report.log and replaces the root logger's handlers.

    It does neither if LOG_CFG names a logging configuration, so inside it names one that changes nothing.
    """
    with _GLOBALS, tempfile.TemporaryDirectory(prefix="epaopt-") as folder, warnings.catch_warnings(action="ignore"):
        Path(folder, "logging.yaml").write_text("version: 1\nincremental: true\n")
        saved = os.environ.get("LOG_CFG")
        os.environ["LOG_CFG"] = str(Path(folder, "logging.yaml"))
        try:
            yield
        finally:
            if saved is None:
                del os.environ["LOG_CFG"]
            else:
                os.environ["LOG_CFG"] = saved
