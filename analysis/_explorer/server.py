"""Serving the explorer, from a thread, to this machine only."""

from __future__ import annotations

import functools
import importlib.util
import re
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from html import escape
from types import TracebackType
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from analysis._explorer.model import Naming, naming
from analysis._explorer.page import Page
from flows import Direction, InputError
from flows._core.checks import as_list, check_count, check_type
from flows._directions.direction import BUILT_IN, DirectionLike
from flows._problems.method import listed

_HOST = re.compile(r"[a-z0-9_.-]+")
"""A host is one name. Bokeh would take a * for any, and so let every site open a session."""
_USUAL_PORTS = {"http": 80, "https": 443, "": None}
_NO_PORT = 80
"""What Bokeh assumes of an origin that names none, whatever its scheme."""


class BrowserOrigin(NamedTuple):
    host: str
    """The host with its port, as in Bokeh's list of allowed origins."""
    address: str | None
    """The page's address, if a whole one was given."""


def parsed_origin(origin: str, port: int) -> BrowserOrigin:
    """Read a host or an address, in which {port} stands for the explorer's own port."""
    text = check_type(origin, str, "the origin as text").strip().replace("{port}", str(port))
    refusal = InputError(
        "an origin is one host, such as hub.example.org or localhost:8888, or the page's address "
        f"behind the proxy, such as https://hub.example.org/user/me/proxy/{{port}}/; not {origin!r}"
    )
    try:
        parts = urlsplit(text if "://" in text else f"//{text}")
        given_port = parts.port
    except ValueError:
        raise refusal from None
    if parts.scheme not in _USUAL_PORTS or not _HOST.fullmatch(parts.hostname or ""):
        raise refusal
    if given_port is None or given_port == _USUAL_PORTS[parts.scheme]:  # a browser leaves it out
        given_port = _NO_PORT
    address = text.rstrip("/") + "/" if parts.scheme else None
    return BrowserOrigin(f"{parts.hostname}:{given_port}", address)


class Explorer:
    """A running explorer. In a notebook it shows itself; `close` stops it."""

    def __init__(
        self,
        offered: dict[Naming, Direction],
        first: list[Naming],
        port: int,
        origin: str | None = None,
    ) -> None:
        import asyncio
        from concurrent.futures import Future

        from bokeh.application import Application
        from bokeh.application.handlers import FunctionHandler
        from bokeh.server.server import BaseServer
        from tornado import httpserver, ioloop, netutil

        try:
            sockets = netutil.bind_sockets(port, "127.0.0.1")
        except OSError as error:
            raise InputError(f"cannot listen on port {port}: {error.strerror}") from None
        port = sockets[0].getsockname()[1]
        self.url = f"http://127.0.0.1:{port}/"
        """Where the page is."""
        origins = [f"{host}:{port}" for host in ("127.0.0.1", "localhost")]
        self._address = self.url
        if origin is not None:
            proxy = parsed_origin(origin, port)
            origins.append(proxy.host)
            self._address = proxy.address or self.url
        ready = Future[Callable[[], object]]()

        def make(document: Any) -> None:
            Page(document, offered, first)

        async def serve() -> None:
            # Only a page from these origins may open a session, whatever name led to the address.
            site = _site(Application(FunctionHandler(make)), origins)
            http, stopped = httpserver.HTTPServer(site), asyncio.Event()
            http.add_sockets(sockets)
            server = BaseServer(ioloop.IOLoop.current(), site, http)
            server.start()
            ready.set_result(
                functools.partial(asyncio.get_running_loop().call_soon_threadsafe, stopped.set)
            )
            await stopped.wait()
            server.stop()

        def run() -> None:
            try:
                asyncio.run(serve())
            except Exception as error:
                if ready.done():
                    raise
                ready.set_exception(error)

        self._thread = threading.Thread(target=run, daemon=True)
        self._thread.start()
        self._stop = ready.result()

    def wait(self) -> None:
        """Block until the explorer is closed."""
        while self._thread.is_alive():
            self._thread.join(0.5)

    def close(self) -> None:
        """Stop the server."""
        if self._thread.is_alive():
            self._stop()
            self._thread.join(5)

    def __enter__(self) -> Explorer:
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Explorer at {self.url}>"

    def _repr_html_(self) -> str:
        return (
            f'<iframe src="{escape(self._address)}" width="100%" height="760" '
            'style="border:0;background:white" allow="clipboard-write"></iframe>'
        )


def _site(application: Any, origins: list[str]) -> Any:
    from bokeh.resources import Resources
    from bokeh.server.tornado import BokehTornado
    from bokeh.server.views.static_handler import StaticHandler

    class Site(BokehTornado):
        def resources(self, absolute_url: object = None) -> Resources:
            """Locate the scripts relative to the page, since a proxy may add a path to the root."""
            versioned = StaticHandler.append_version
            return Resources(mode="server", root_url="./", path_versioner=versioned)

    return Site(application, extra_websocket_origins=origins)


def _named(
    directions: DirectionLike | Sequence[DirectionLike] | Mapping[str, DirectionLike],
) -> dict[Naming, Direction]:
    pairs: list[tuple[str | None, DirectionLike]]
    if isinstance(directions, Mapping):
        pairs = list(directions.items())
    elif isinstance(directions, str) or callable(directions):
        pairs = [(None, directions)]
    else:
        pairs = [(None, each) for each in as_list(directions, "directions")]
    chosen = listed([given for _, given in pairs], None)
    return {
        naming(each, given, key): each for each, (key, given) in zip(chosen, pairs, strict=True)
    }


def explore(
    directions: DirectionLike | Sequence[DirectionLike] | Mapping[str, DirectionLike] = (),
    *,
    port: int | None = None,
    browser: bool | None = None,
    origin: str | None = None,
) -> Explorer:
    """Serve a page on which to click starts of the example, and return at once.

    Args:
        directions: those to begin with; your own are offered beside the built-in ones. In a
            dictionary, a key FILE.py:NAME is what the page's command line calls its direction.
        port: on 127.0.0.1; by default any that is free.
        browser: open the page; by default unless this is a notebook.
        origin: the host at which your browser reaches the page through a proxy, as with JupyterHub
            or VS Code; or the page's whole address there, which a notebook then shows. `{port}` in
            it stands for the explorer's port. The server still listens on 127.0.0.1 only.

    Returns:
        An `Explorer`, which has the page's `url`, and serves it until `close` is called.

    Examples:
        >>> import analysis
        >>> with analysis.explore("aho", browser=False) as explorer:
        ...     explorer.url.startswith("http://127.0.0.1:")
        True
    """
    if importlib.util.find_spec("bokeh") is None:
        raise InputError(
            'the explorer needs Bokeh: install sdpflows with its extra, pip install ".[explore]"'
        )
    first = _named(directions or ["hkm", "nt"])
    chosen = {each.name: each for each in first.values()}
    offered = {
        naming(each, each, None): each
        for each in BUILT_IN.values()
        if chosen.get(each.name, each) == each
    } | first
    port = 0 if port is None else check_count("port", port, 0, 65535)  # 0 is any that is free
    if origin is not None:
        parsed_origin(origin, port)  # before anything listens
    explorer = Explorer(offered, list(first), port, origin)
    if browser is None:
        browser = "ipykernel" not in sys.modules
    if browser:
        import webbrowser

        webbrowser.open(explorer.url)
    return explorer
