"""Serve the page to this machine's own browser, and to no other site in it."""

import asyncio
import errno
import logging
import re
import socket
import tempfile
import threading
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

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
from .settings import Settings
from .studies import checked
from .ui.page import ENDED, Page, Screen

LOOPBACK = "127.0.0.1"
USUAL_PORT = 5006
_LONGEST_WAIT = 300  # seconds, for the picture that is to be saved
_LONGEST_FAREWELL = 2  # seconds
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
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.sockets: dict[object, Any] = {}  # the open WebSocket of each connection

    def new_connection(self, protocol: Any, socket: Any, *arguments: Any) -> Any:
        connection = super().new_connection(protocol, socket, *arguments)
        self.sockets[connection] = socket
        return connection

    def client_lost(self, connection: Any) -> None:
        self.sockets.pop(connection, None)
        super().client_lost(connection)

    def find_handler(self, request: httputil.HTTPServerRequest, **more: Any) -> Any:
        if not is_own_request(request):
            return self.get_handler_delegate(request, web.ErrorHandler, {"status_code": 403})
        # It has been checked. Bokeh would check it again, against BOKEH_ALLOW_WS_ORIGIN alone.
        request.headers.pop("Origin", None)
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
            minified=True,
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
            if "text/html" in headers.get("Content-Type", ""):  # its token expires
                headers["Cache-Control"] = "no-store"
            headers.pop("Access-Control-Allow-Origin", None)
            return status, headers, chunk

    return Headers


class _Save(web.RequestHandler):
    def initialize(self, site: "Site") -> None:
        self._site = site

    async def _wait_for_picture(self, page: Page) -> None:
        """A click on a link overtakes the edit before it, which is yet to arrive or be solved."""
        ticket, deadline = self.get_argument("ticket", "0"), time.monotonic() + _LONGEST_WAIT
        if not re.fullmatch("[0-9]{1,9}", ticket):
            raise web.HTTPError(400)
        while not page.has_drawn(int(ticket)):
            if time.monotonic() > deadline or page.is_closed:
                raise InputError("the picture is not ready")
            await asyncio.sleep(0.02)

    async def get(self, key: str, kind: str) -> None:
        if (page := self._site.pages.get(key)) is None:
            raise web.HTTPError(404)
        try:
            await self._wait_for_picture(page)
            file = await asyncio.to_thread(self._site.file, page.screen, kind)
        except (InputError, OSError) as error:
            page.complain(f"Nothing was saved: {error}.")
            raise web.HTTPError(409) from None
        self.set_header("Content-Type", file.kind)
        self.set_header("Content-Disposition", f'attachment; filename="{file.name}"')
        self.set_header("Cache-Control", "no-store")
        self.write(file.content)


class _Alive(web.RequestHandler):
    """A page that has lost its connection asks here until it can come back."""

    def get(self) -> None:
        self.set_status(204)


class _Tab(NamedTuple):
    """What a page showed last. It outlives the page, and so holds no numbers."""

    now: Settings
    baseline: Settings | None
    subject: str = ""

    def solved(self) -> Screen:
        now = take_picture(checked(self.now))
        if self.baseline is None or self.baseline is self.now:
            return Screen(now, now if self.baseline else None, self.subject)
        return Screen(now, take_picture(checked(self.baseline)), self.subject)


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
        self._tabs: dict[str, _Tab] = {}
        try:
            self.screen = _Tab(opened.settings, opened.baseline).solved()  # the latest of any tab
        except BaseException:
            self._socket.close()
            raise
        self._loop = asyncio.new_event_loop()
        self.thread = threading.Thread(target=self._serve, name="explorer", daemon=True)
        self.thread.start()
        self._server = asyncio.run_coroutine_threadsafe(self._start(), self._loop).result()

    def _serve(self) -> None:
        self._loop.run_forever()
        self._loop.close()

    async def _start(self) -> BaseServer:
        logging.getLogger("tornado.access").setLevel(logging.ERROR)
        # Bokeh says this, harmlessly, when the first thing clicked is a button that it just sent.
        warnings.filterwarnings("ignore", "reference already known")
        self._application = _Guarded(
            {"/": Application(FunctionHandler(self._open_page, trap_exceptions=False))},
            prefix=self._prefix,
            sign_sessions=False,  # whatever BOKEH_SIGN_SESSIONS says
            # The token would carry them, and other programs' cookies for this host can be large.
            include_headers=[],
            include_cookies=[],
            extra_patterns=[
                (r"/save/([\w-]+)/(study|comparison|charts|runs)", _Save, {"site": self}),
                (r"/alive", _Alive),
            ],
            transforms=[_headers(may_be_framed=bool(self._prefix))],
            use_index=False,
        )
        self._listener = httpserver.HTTPServer(self._application)
        self._listener.add_socket(self._socket)
        server = BaseServer(ioloop.IOLoop.current(), self._application, self._listener)
        server.start()
        return server

    def _open_page(self, document: Any) -> None:
        """As the tab that the address names was left, or else as the latest picture."""
        (key, *_) = document.session_context.request.arguments.get("tab", [b""])
        tab = self._tabs.get(key.decode(errors="replace"))
        page = Page(document, self._opened, tab.solved() if tab else self.screen, self._keep)
        self.pages[page.key] = page
        document.on_session_destroyed(lambda context: self.pages.pop(page.key).close())

    def _keep(self, page: Page) -> None:
        self.screen = screen = page.screen
        baseline = screen.baseline.settings if screen.baseline else None
        self._tabs[page.key] = _Tab(screen.now.settings, baseline, screen.subject)

    def file(self, screen: Screen, kind: str) -> saving.Download:
        now, baseline = screen.now, screen.baseline
        if kind == "charts":
            return saving.charts_file({"now": now} | ({"baseline": baseline} if baseline else {}))
        if kind == "runs":
            with tempfile.TemporaryDirectory() as folder:
                return saving.members_file(now, Path(folder))
        if kind == "comparison" and baseline is None:
            raise InputError("there is no baseline")
        pinned = baseline.settings if baseline and kind == "comparison" else None
        opened = self._opened
        return saving.study_file(
            opened.retitled(now.settings), pinned, opened.model_file, opened.notes
        )

    async def _stop(self) -> None:
        for page in self.pages.values():
            page.close()
        self._listener.stop()
        # The pages go first: a browser tells one only once its answer has been taken, and Bokeh
        # fails on a connection that closes after it has stopped.
        deadline = time.monotonic() + _LONGEST_FAREWELL
        while self._application.sockets and time.monotonic() < deadline:
            for websocket in list(self._application.sockets.values()):
                websocket.close(ENDED)
            await asyncio.sleep(0.02)
        await self._listener.close_all_connections()
        self._server.stop(wait=False)
        self._loop.call_later(0.1, self._loop.stop)

    def close(self) -> None:
        if self.thread.is_alive():
            asyncio.run_coroutine_threadsafe(self._stop(), self._loop)
            self.thread.join(5)
