"""The local page. The `server` runs the `app` behind its `guards`.

A question's `form` becomes a study in a folder of the `workspace`. The `jobs` give each to a `worker` process in turn,
and the page shows the report that it leaves there.
"""

import sys

from epaopt.base.errors import EpaoptError

_ERROR_ICON = 0x10


def main() -> None:
    """For a start from an icon, or from a model that is dropped on it."""
    from epaopt.serve.server import serve_page

    try:
        serve_page(next(iter(sys.argv[1:]), None), port=0, opens_browser=True, folder=None)
    except EpaoptError as error:
        if sys.platform == "win32":  # where it has no console
            import ctypes

            ctypes.windll.user32.MessageBoxW(None, str(error), "epaopt", _ERROR_ICON)
        sys.exit(f"Error: {error}")
