"""Serve the page to this machine's own browser, and to no other site in it."""

import asyncio
import errno
import logging
import re
import socket
import tempfile
import threading
from pathlib import Path
from typing import Any

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.server.views.static_handler import StaticHandler
from tornado import httpserver, httputil, ioloop, netutil, web

from .._errors import InputError
from . import saving
from .opening import Opened
from .pictures import take_picture
from .studies import checked
from .ui.page import Page, Screen

LOOPBACK = "127.0.0.1"
USUAL_PORT = 5006
# Any port, since a tunnel may change it. Another name could be a site's that resolves to here.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")
_POLICY = (
    "default-src 'self' 'unsafe-inline' data: blob:; connect-src 'self' ws://{host}; "
    "base-uri 'none'; form-action 'none'"
)


def is_own_request(request: httputil.HTTPServerRequest) -> bool:
    """Another site may link to the page, but not read from it or talk to it."""
    headers, host = request.headers, request.headers.get("Host", "")
    is_foreign = headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
    return (
        _OWN_HOST.fullmatch(host) is not None
        and headers.get("Origin", f"http://{host}") == f"http://{host}"
        and (not is_foreign or headers.get("Sec-Fetch-Mode") == "navigate")
        and not request.path.endswith("/autoload.js")  # it exists to embed the page elsewhere
    )


class _Guarded(BokehTornado):
    def find_handler(self, request: httputil.HTTPServerRequest, **more: Any) -> Any:
        if not is_own_request(request):
            return self.get_handler_delegate(request, web.ErrorHandler, {"status_code": 403})
        # Bokeh sends a picture in many small writes, which TCP would hold back for 40 ms.
        connection: Any = request.connection
        connection.stream.set_nodelay(True)
        return super().find_handler(request, **more)

    def resources(self, absolute_url: object = None) -> Resources:
        """Always from this server, whatever Bokeh's own settings say."""
        return Resources(
            mode="server",
            root_url=f"{self.prefix}/",
            path_versioner=StaticHandler.append_version,
            components=["bokeh", "bokeh-widgets"],
        )


def _headers(may_be_framed: bool) -> type[web.OutputTransform]:
    class Headers(web.OutputTransform):
        def __init__(self, request: httputil.HTTPServerRequest) -> None:
            self._host = request.host if is_own_request(request) else LOOPBACK

        def transform_first_chunk(self, status: int, headers: Any, chunk: bytes, _: bool) -> Any:  # type: ignore[override]
            framing = "" if may_be_framed else "; frame-ancestors 'none'"
            headers["Content-Security-Policy"] = _POLICY.format(host=self._host) + framing
            headers["X-Content-Type-Options"] = "nosniff"
            headers.pop("Access-Control-Allow-Origin", None)
            return status, headers, chunk

    return Headers


class _Save(web.RequestHandler):
    def initialize(self, site: "Site") -> None:
        self._site = site

    async def get(self, key: str, kind: str) -> None:
        if (page := self._site.pages.get(key)) is None:
            raise web.HTTPError(404)
        try:
            file = await asyncio.to_thread(self._site.file, page.screen, kind)
        except (InputError, OSError) as error:
            page.complain(f"Nothing was saved: {error}.")
            raise web.HTTPError(409) from None
        self.set_header("Content-Type", file.kind)
        self.set_header("Content-Disposition", f'attachment; filename="{file.name}"')
        self.set_header("Cache-Control", "no-store")
        self.write(file.content)


def listen(port: int | None) -> socket.socket:
    """Without a port: the usual one, or any that is free."""
    try:
        return netutil.bind_sockets(USUAL_PORT if port is None else port, LOOPBACK)[0]
    except OSError as error:
        if port is None:
            return listen(0)
        cause = "is in use" if error.errno == errno.EADDRINUSE else f"is closed ({error.strerror})"
        raise InputError(
            f"port {port} {cause}; choose another with --port (port=), or leave that out"
        ) from None


class Site:
    """The server, on a thread of its own. A site with a `secret` path may stand in a frame."""

    def __init__(self, opened: Opened, port: int | None, secret: str = "") -> None:
        self._opened, self._prefix = opened, secret and f"/{secret}"
        self._socket = listen(port)
        self.url = f"http://{LOOPBACK}:{self._socket.getsockname()[1]}{self._prefix}/"
        self.pages: dict[str, Page] = {}
        try:
            first = take_picture(checked(opened.settings))
        except BaseException:
            self._socket.close()
            raise
        self.screen = Screen(first, first)
        self._loop = asyncio.new_event_loop()
        self.thread = threading.Thread(target=self._serve, name="explorer", daemon=True)
        self.thread.start()
        self._server = asyncio.run_coroutine_threadsafe(self._start(), self._loop).result()

    def _serve(self) -> None:
        self._loop.run_forever()
        self._loop.close()

    async def _start(self) -> BaseServer:
        logging.getLogger("tornado.access").setLevel(logging.ERROR)
        application = _Guarded(
            {"/": Application(FunctionHandler(self._open_page, trap_exceptions=False))},
            prefix=self._prefix,
            extra_websocket_origins=[f"{LOOPBACK}:*", "localhost:*"],
            extra_patterns=[
                (r"/save/([\w-]+)/(study|comparison|charts|runs)", _Save, {"site": self})
            ],
            transforms=[_headers(may_be_framed=bool(self._prefix))],
            use_index=False,
        )
        listener = httpserver.HTTPServer(application)
        listener.add_socket(self._socket)
        server = BaseServer(ioloop.IOLoop.current(), application, listener)
        server.start()
        return server

    def _open_page(self, document: Any) -> None:
        page = Page(document, self._opened, self.screen, self._keep)
        self.pages[page.key] = page
        document.on_session_destroyed(lambda context: self.pages.pop(page.key).close())

    def _keep(self, screen: Screen) -> None:
        self.screen = screen

    def file(self, screen: Screen, kind: str) -> saving.Download:
        now, baseline = screen.now, screen.baseline
        if kind == "charts":
            return saving.charts_file({"now": now} | ({"baseline": baseline} if baseline else {}))
        if kind == "runs":
            with tempfile.TemporaryDirectory() as folder:
                return saving.members_file(now, Path(folder))
        pinned = baseline.settings if baseline and kind == "comparison" else None
        return saving.study_file(now.settings, pinned, self._opened.model_file)

    async def _stop(self) -> None:
        for page in self.pages.values():
            page.close()
        self._server.stop(wait=False)
        for connection in list(self._server._tornado._clients):
            connection._socket.close()
        await self._server._http.close_all_connections()
        self._loop.call_later(0.1, self._loop.stop)

    def close(self) -> None:
        if self.thread.is_alive():
            asyncio.run_coroutine_threadsafe(self._stop(), self._loop)
            self.thread.join(5)
