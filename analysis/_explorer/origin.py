"""Where the browser sees the explorer, when a proxy stands between them."""

import re
from typing import NamedTuple
from urllib.parse import urlsplit

from flows import InputError
from flows._core.checks import check_type

_HOST = re.compile(r"[a-z0-9_.-]+")
"""One name. Bokeh would take a * for any, and so let every site open a session."""
_USUAL_PORTS = {"http": 80, "https": 443, "": None}
_NO_PORT = 80
"""What Bokeh assumes of an origin that names none, whatever its scheme."""


class Origin(NamedTuple):
    host: str
    """With its port, as Bokeh's list of allowed origins has them."""
    address: str | None
    """Of the page, if a whole one was given."""


def parsed_origin(origin: str, port: int) -> Origin:
    """`origin` is a host or an address, in which {port} stands for the explorer's own."""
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
    return Origin(f"{parts.hostname}:{given_port}", address)
