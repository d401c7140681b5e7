"""Serves a state directory over HTTP, and never writes to it."""

import ipaddress
import json
import logging
import socket
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from http import HTTPStatus
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qs, urlsplit
from wsgiref.types import StartResponse, WSGIEnvironment

import waitress

from edge_rul.errors import InputError, StateError
from edge_rul.files.names import to_csv_field
from edge_rul_bridge.web import metrics
from edge_rul_bridge.web.live import LiveState, Snapshot
from edge_rul_bridge.web.page import Pages
from edge_rul_bridge.web.sections import Spell

_LARGEST_REQUEST_BYTES = 2**16
_THREADS = 2  # the state is read by one at a time, and each further thread keeps about 7 MB
_PAGE = "/"
_TYPES = {
    _PAGE: "text/html; charset=utf-8",
    "/estimates.json": "application/json",
    "/readings.csv": "text/csv; charset=utf-8",
    "/metrics": "text/plain; version=0.0.4; charset=utf-8",
}
_HEADERS = [("Allow", "GET, HEAD"), ("Cache-Control", "no-store"), ("X-Content-Type-Options", "nosniff")]
_log = logging.getLogger(__name__)


class Response(NamedTuple):
    body: bytes | Iterator[bytes]
    status: HTTPStatus = HTTPStatus.OK
    content_type: str = "text/plain; charset=utf-8"


class Site:
    """The WSGI application.

    Args:
        is_local: Refuse any other host's name, by which a foreign site could read this one through its visitor.
    """

    def __init__(self, state: LiveState, spell: Spell, *, is_local: bool) -> None:
        self._state, self._spell, self._is_local = state, spell, is_local

    def __call__(self, request: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        body, status, content_type = self._respond(request)
        parts, is_head = [body] if isinstance(body, bytes) else body, request["REQUEST_METHOD"] == "HEAD"
        # Without a length, waitress would end even the answer to HEAD with an empty chunk.
        length = [("Content-Length", str(sum(map(len, parts))))] if is_head or isinstance(body, bytes) else []
        start_response(f"{status.value} {status.phrase}", [("Content-Type", content_type), *length, *_HEADERS])
        return [] if is_head else parts

    def _respond(self, request: WSGIEnvironment) -> Response:
        if self._is_local and not _names_loopback(request.get("HTTP_HOST", "localhost")):
            return Response(
                b"This server answers only as localhost or 127.0.0.1; see --listen.\n", HTTPStatus.FORBIDDEN
            )
        if request["REQUEST_METHOD"] not in ("GET", "HEAD"):
            return Response(b"This server only reads; use GET or HEAD.\n", HTTPStatus.METHOD_NOT_ALLOWED)
        if (path := request["PATH_INFO"]) not in _TYPES:
            return Response(f"There is no such page; try {', '.join(_TYPES)}.\n".encode(), HTTPStatus.NOT_FOUND)
        name = parse_qs(request["QUERY_STRING"]).get("battery", [None])[0]
        try:
            snapshot = self._state.snapshot()
            if name is not None and name not in snapshot.views:
                reason = "It may have been replaced or renamed. Choose one from the list of all batteries."
                return self._refusal(path, HTTPStatus.NOT_FOUND, "No such battery", reason)
            return Response(self._body(snapshot, path, name), content_type=_TYPES[path])
        except StateError as error:
            return self._refusal(path, HTTPStatus.SERVICE_UNAVAILABLE, "The state cannot be read", str(error))

    def _refusal(self, path: str, status: HTTPStatus, headline: str, reason: str) -> Response:
        if path == _PAGE:
            page = Pages(self._spell, is_live=True).message(headline, reason)
            return Response(page.encode(errors="replace"), status, _TYPES[_PAGE])
        return Response(f"{headline}: {self._spell(reason)}\n".encode(errors="replace"), status)

    def _body(self, snapshot: Snapshot, path: str, name: str | None) -> bytes | Iterator[bytes]:
        monitor, settings, statuses, views = snapshot
        names = [*views] if name is None else [name]
        if path == "/metrics":
            return metrics.exposition(snapshot)
        if path == "/estimates.json":
            return json.dumps([each.to_dict(monitor, self._spell) for each in statuses if each.cell in names]).encode()
        if path == "/readings.csv":
            return self._readings(names, settings.unit)
        pages = Pages(self._spell, settings.model, monitor, is_live=True)
        if len(names) != 1:
            return pages.fleet([*views.values()]).encode(errors="replace")
        view = self._state.replayed(views[names[0]], settings)
        return pages.battery(view, among_many=len(views) > 1).encode(errors="replace")

    def _readings(self, names: list[str], unit: str) -> Iterator[bytes]:
        """One battery at a time, so that memory does not grow with their number."""
        columns = ["cycle", "capacity_ah", "time", "source", "uncertainty_ah", "settings_id"]
        columns += ["scale_uncertainty_ah", "fade_uncertainty"]
        yield _csv_line(["cell", *(column.replace("_ah", f"_{unit.lower()}") for column in columns)]).encode()
        for history in map(self._state.history, names):
            blank = "cycle" if history.age_from == "time" else None
            rows = ([None if name == blank else getattr(each, name) for name in columns] for each in history.readings())
            yield "".join(_csv_line([history.cell, *row]) for row in rows).encode()


def serve(directory: Path, host: str, port: int, spell: Spell = str) -> None:
    """Serve until interrupted.

    Raises:
        StateError: The state cannot be read at the start. Later, the page says so and the server goes on.
        InputError: The address cannot be listened on.
    """
    state = LiveState(directory)
    state.snapshot()
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = (error.strerror or "").partition(" (")[0].lower()
        raise InputError(f"cannot listen on {host}, port {port}: {cause}; choose another `listen`") from error
    address, port = listener.getsockname()[:2]
    is_local = ipaddress.ip_address(address).is_loopback
    _log.info("serving %s at http://%s:%d/", directory, f"[{address}]" if ":" in address else address, port)
    if not is_local:
        _log.warning("the page has no login, so anyone who can reach this address can read it")
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # clients that wait their turn are no fault
    site = Site(state, spell, is_local=is_local)
    waitress.serve(
        site, sockets=[listener], threads=_THREADS, ident="edge-rul", max_request_body_size=_LARGEST_REQUEST_BYTES
    )


def _csv_line(values: Iterable[object]) -> str:
    texts = ("" if each is None else each.isoformat() if isinstance(each, datetime) else each for each in values)
    return ",".join(to_csv_field(each) if isinstance(each, str) else str(each) for each in texts) + "\n"


def _names_loopback(host_header: str) -> bool:
    """At any port, since a tunnel may forward another."""
    with suppress(ValueError):
        name = urlsplit(f"//{host_header}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    return False
