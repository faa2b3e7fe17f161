"""Listen on the loopback address, open the browser, and end in good order."""

import os
import secrets
import signal
import socket
import tempfile
import threading
import webbrowser
from contextlib import suppress
from pathlib import Path

import uvicorn

from epaopt.base.errors import bad_input
from epaopt.base.files import confine_to, read_bytes
from epaopt.serve.app import Page
from epaopt.serve.examples import read_examples
from epaopt.serve.guards import LOOPBACK, Guards
from epaopt.serve.jobs import Jobs
from epaopt.serve.workspace import Workspace

_DEFAULT_FOLDER = "epaopt-scenarios"
_LAST_REQUESTS_SECONDS = 3


def serve_page(model: str | None, port: int, opens_browser: bool, folder: str | None) -> None:
    files = {os.path.basename(model): read_bytes(model)} if model else {}
    workspace, examples = Workspace(folder or Path.home() / _DEFAULT_FOLDER), read_examples()
    confine_to(workspace.folder)
    tempfile.tempdir = str(workspace.scratch)
    with _listening(port) as listener, Jobs(workspace.scratch) as jobs:
        port, token = listener.getsockname()[1], secrets.token_urlsafe(32)
        page = Page(workspace, jobs, examples, quit=lambda: setattr(server, "should_exit", True))
        settings = uvicorn.Config(
            Guards(page.app, port, token),
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            proxy_headers=False,
            timeout_graceful_shutdown=_LAST_REQUESTS_SECONDS,
        )
        server = uvicorn.Server(settings)
        link = f"http://{LOOPBACK}:{port}{page.begin(files) if files else '/'}?token={token}"
        print(f"The page is at {link}\nScenarios are kept in {workspace.folder}. Ctrl-C ends it.", flush=True)
        if opens_browser:
            threading.Thread(target=webbrowser.open, args=(link,), daemon=True).start()
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # uvicorn raises it again once it has shut down
        with suppress(KeyboardInterrupt):
            server.run([listener])


def _listening(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        raise bad_input(f"port {port} cannot be used ({error.strerror})", "Leave --port out, or name another") from None
