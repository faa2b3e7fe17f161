"""The trials that a file gives EPANET to balance a step.

Many files have 40, the default of older versions, and halt the run after them. A switch that today's operation never
makes may need more. A step that balances within the fewer trials comes out the same with more.
"""

from contextlib import suppress

from epaopt.inp.document import Document, Record
from epaopt.inp.patch import Patch

DEFAULT_TRIALS = 200
MOST_TRIALS = 10_000  # a step that has not balanced by then would only keep the engine busy


def halting_trials(document: Document) -> int | None:
    """Those after which the run halts, if they are fewer than the default."""
    trials, unbalanced = (document.option("OPTIONS", word) for word in ("TRIA", "UNBA"))
    goes_on = unbalanced is not None and any(token.upper().startswith("CONT") for token in unbalanced.tokens)
    with suppress(ValueError, OverflowError):
        if trials and not goes_on and (count := int(float(trials.tokens[-1]))) < DEFAULT_TRIALS:
            return count
    return None


def endless_trials(document: Document) -> Record | None:
    """The line that allows more than any run here gets."""
    for record in filter(None, (document.option("OPTIONS", word) for word in ("TRIA", "UNBA"))):
        with suppress(ValueError):
            if float(record.tokens[-1]) > MOST_TRIALS:
                return record
    return None


def raise_trials(patch: Patch) -> None:
    for record in patch.document.records("OPTIONS"):
        if record.starts("TRIA"):
            patch.retire(record)
    patch.append("OPTIONS", f" Trials {DEFAULT_TRIALS}")
