"""A search's budget and its checkpoint, from the options."""

import hashlib
import json
import os
from collections.abc import Callable, Sequence
from typing import Any

from epaopt.base.files import is_file, read_bytes
from epaopt.base.units import positive_si
from epaopt.inp.document import Document
from epaopt.search.budget import Budget, Progress
from epaopt.search.checkpoint import Checkpoint
from epaopt.study.options import LongSearchOptions, SearchOptions, outputs

_NOT_THE_PROBLEM = {
    "model", "print_json", "verbose", "method", "pso", "ga", "chaos", "seed", "time_limit", "max_evals", "workers",
    "cluster", "warm_start", "penalty_weight", "open",
}  # fmt: skip


def seconds_of(options: SearchOptions) -> float | None:
    return None if options.time_limit is None else positive_si(options.time_limit, "time", "s", "--time-limit")


def budget_for(options: SearchOptions, progress: Progress | None) -> Budget:
    cluster = getattr(options, "cluster", None)
    return Budget(options.seed, seconds_of(options), options.max_evals, options.workers, progress, cluster)


def resume(
    budget: Budget, options: LongSearchOptions, model: Callable[[], Document], aliases: Sequence[LongSearchOptions] = ()
) -> None:
    """Attach the checkpoint, if one is asked for. An earlier release may have known the problem by `aliases`."""
    if options.checkpoint is not None:
        document = model()
        own, *others = (fingerprint(one, document) for one in (options, *aliases))
        budget.resume(Checkpoint(options.checkpoint, own, tuple(others)))


def fingerprint(options: LongSearchOptions, model: Document) -> str:
    """What ties a checkpoint to the model and to the options that state the problem.

    Options at their defaults are left out, so that one that a later release adds does not disown old checkpoints.
    """
    digest = hashlib.sha256(model.to_bytes())
    left_out = {*_NOT_THE_PROBLEM, *outputs(options, folders=False), *outputs(options, folders=True)}
    for name, value in sorted(options.model_dump(exclude_defaults=True, exclude=left_out).items()):
        digest.update(json.dumps([name, _by_content(value, name == "tariff")], sort_keys=True, default=str).encode())
    return digest.hexdigest()


def _by_content(value: Any, is_a_tariff: bool = False) -> Any:
    """A file stands for what it holds, wherever it lies."""
    if isinstance(value, list) and (is_a_tariff or any(isinstance(item, dict) and "tariff" in item for item in value)):
        return [_by_content(item) for item in value]
    if isinstance(value, dict):
        return {key: _by_content(item, key == "tariff") for key, item in value.items()}
    if isinstance(value, str | os.PathLike) and is_file(path := os.fspath(value).removeprefix("@")):
        return hashlib.sha256(read_bytes(path)).hexdigest()
    return value.to_csv() if hasattr(value, "to_csv") else value
