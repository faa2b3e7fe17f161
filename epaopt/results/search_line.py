"""The line that says how a search went."""

from epaopt.report.layout import count, money
from epaopt.search.budget import SearchSummary


def search_line(search: SearchSummary) -> str:
    bound = "" if search.bound is None else f" Lower bound {money(search.bound)}, for {search.bound_model}."
    return (
        f"{search.method}, seed {search.seed}, {count(search.evaluations, 'evaluation')} in "
        f"{search.search_seconds:.1f} s, stopped by: {search.stopped_by.replace('_', ' ')}.{bound}"
    )
