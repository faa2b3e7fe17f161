"""Only the browser that was given the link gets in, and only from this page."""

import secrets

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LOOPBACK = "127.0.0.1"
LARGEST_UPLOAD_MB = 100
_HEADERS = {
    # Plotly sets styles inline, and saves a chart through a blob.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data: blob:; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guards:
    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self._app, self._token = app, token
        self._hosts = {f"{LOOPBACK}:{port}", f"localhost:{port}"}
        self._cookie = f"epaopt-{port}"  # all ports of a host share their cookies

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await (self._instead(Request(scope)) or self._app)(scope, receive, send_with_headers)

    def _instead(self, request: Request) -> Response | None:
        host, origin = request.headers.get("host"), request.headers.get("origin")
        if host not in self._hosts:
            return PlainTextResponse("This page only answers to its own address.", 403)
        if origin not in (None, f"http://{host}"):
            return PlainTextResponse("This page takes no requests from other pages.", 403)
        if self._is_the_token(request.query_params.get("token")):
            return self._admitted(request)
        if not self._is_the_token(request.cookies.get(self._cookie)):
            return PlainTextResponse("Open the link that epaopt gave as it started. Each start has a new one.", 403)
        if "transfer-encoding" in request.headers:
            return PlainTextResponse("An upload has to state its size.", 411)
        if int(request.headers.get("content-length", 0)) > LARGEST_UPLOAD_MB * 2**20:
            return PlainTextResponse(
                f"Files may have {LARGEST_UPLOAD_MB} MB in all. Use the command line for more.", 413
            )
        return None

    def _is_the_token(self, given: str | None) -> bool:
        return given is not None and secrets.compare_digest(given.encode(errors="replace"), self._token.encode())

    def _admitted(self, request: Request) -> Response:
        """The token moves out of the address, where it would be seen and copied."""
        response = RedirectResponse(request.url.remove_query_params("token"), 303)
        response.set_cookie(self._cookie, self._token, httponly=True, samesite="strict")
        return response
