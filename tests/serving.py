"""The page, started as a user starts it, on a free port of the loopback address."""

import http.client
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

_BOUNDARY = "a-boundary-that-no-file-has"
PATIENCE_SECONDS = 400  # a run may have to compile


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    text: str


class Server:
    def __init__(self, workspace, *arguments):
        self.workspace = Path(workspace).absolute()
        words = [sys.executable, "-X", "utf8", "-m", "epaopt", "serve", "--no-browser", "--workspace", self.workspace]
        self.process = subprocess.Popen([*words, *arguments], stdout=subprocess.PIPE, encoding="utf-8")
        self.link = re.search(r"http\S+", self.process.stdout.readline())[0]
        self.address = urlsplit(self.link).netloc
        self.cookie = ""
        self.cookie = self.get("/?" + urlsplit(self.link).query).headers["Set-Cookie"].partition(";")[0]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:
            if self.process.poll() is None:
                self.post("/quit")
            assert self.process.wait(PATIENCE_SECONDS) == 0
        finally:
            self.process.kill()
            self.process.stdout.close()

    def request(self, method, path, body=None, **headers):
        connection = http.client.HTTPConnection(self.address, timeout=PATIENCE_SECONDS)
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request(method, path, body, {"Cookie": self.cookie} | headers)
        with connection.getresponse() as response:
            reply = Reply(response.status, response.headers, response.read().decode(errors="replace"))
        connection.close()
        return reply

    def get(self, path, **headers):
        return self.request("GET", path, **headers)

    def post(self, path, fields=(), **headers):
        """A field is a name and a text, or a name, a file's name and its bytes."""
        body = b""
        for name, *file, content in fields:
            about = f'form-data; name="{name}"' + "".join(f'; filename="{one}"' for one in file)
            body += f"--{_BOUNDARY}\r\nContent-Disposition: {about}\r\n\r\n".encode()
            body += (content if file else content.encode()) + b"\r\n"
        kind = {"Content_Type": f"multipart/form-data; boundary={_BOUNDARY}"} if fields else {}
        return self.request("POST", path, body + f"--{_BOUNDARY}--\r\n".encode() * bool(fields), **kind | headers)

    def ended(self, reply):
        """The page of the scenario that a reply leads to, once its run has ended."""
        assert reply.status == 303, reply.text
        url, deadline = reply.headers["Location"], time.monotonic() + PATIENCE_SECONDS
        while self.get(f"{url}/progress").text != "null":
            assert time.monotonic() < deadline
            time.sleep(0.2)
        return self.get(url).text
