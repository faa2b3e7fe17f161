"""Repairs without which a file would give one answer in the EPANET GUI and another in EPANET's own reader."""

from dataclasses import replace

from epaopt.base.errors import bad_input
from epaopt.inp.document import MOST_TOKENS, Document, all_tokens
from epaopt.inp.patch import Patch
from epaopt.inp.patterns import pattern_lines
from epaopt.inp.times import KEYWORDS, own_time

_LONGEST_LINE = 1023
SHORTEST_STEP_FOR_RULES = 10  # s; the default rule step is a tenth of the hydraulic step, in whole seconds


def mended(document: Document) -> Document:
    patch, repairs = Patch(document), []
    for record in document.records("PATTERNS"):
        name, *values = all_tokens(record.text)
        data, _, comment = record.text.partition(";")
        if len(values) >= MOST_TOKENS or len(data.encode(document.encoding)) >= _LONGEST_LINE:
            patch.replace(record.index, *pattern_lines(name, values), *([f";{comment}"] if comment else []))
            repairs.append(
                f"wrapped line {record.line}, which has {len(values)} values of pattern '{name}': the EPANET GUI reads "
                f"them all, and EPANET's own reader at most {MOST_TOKENS - 1} to a line"
            )
    for record in document.records("OPTIONS"):
        if record.starts("HYDR", "USE"):
            patch.retire(record)
            repairs.append(f"commented out line {record.line}, with which EPANET would replay saved flows, not solve")
    _refuse_rule_step_of_zero(document)
    return replace(patch.apply(), repairs=(*document.repairs, *repairs)) if repairs else document


def _refuse_rule_step_of_zero(document: Document) -> None:
    options = ("Hydraulic Timestep", "Pattern Timestep", "Report Timestep")
    short = [option for option in options if 0 < own_time(document, option) < SHORTEST_STEP_FOR_RULES]
    if short and document.records("RULES") and not own_time(document, "Rule Timestep"):
        record = document.option("TIMES", *KEYWORDS[short[0]])
        raise bad_input(
            f"with rules and a step under {SHORTEST_STEP_FOR_RULES} s, EPANET takes a rule step of 0 and crashes",
            "Lengthen the step, or add 'Rule Timestep 1 SEC' to [TIMES]",
            document.name,
            record.line if record else None,
        )
