"""The local page. The `server` runs the `app` behind its `guards`.

A question's `form` becomes a study in a folder of the `workspace`. The `jobs` give each to a `worker` process in turn,
and the page shows the report that it leaves there.
"""

import sys


def main() -> None:
    """For a start from an icon, or from a model that is dropped on it. There is no console to show a fault in."""
    from epaopt.serve.server import serve_page

    serve_page(next(iter(sys.argv[1:]), None), port=0, opens_browser=True, folder=None)
