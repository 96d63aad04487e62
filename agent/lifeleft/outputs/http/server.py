"""The read-only HTTP server. Each client has a thread, so a slow one holds up nobody else."""

import contextlib
import logging
import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qsl

from lifeleft.config.network import Http
from lifeleft.errors import InputError
from lifeleft.outputs.http.access import Access
from lifeleft.outputs.http.routes import PROBES, Query, Response

log = logging.getLogger(__name__)

Routes = Mapping[str, Callable[[Query], Response]]

_MOST_CLIENTS = 32
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'",
}


class _Handler(BaseHTTPRequestHandler):
    server: "_Server"
    timeout = 10

    def version_string(self) -> str:
        return "lifeleft"

    def log_message(self, *_: Any) -> None:
        pass

    def _answer(self) -> Response:
        path, _, query = self.path.partition("?")
        access, own_address = self.server.access, self.connection.getsockname()[0]
        known = all(access.answers_to(host, own_address) for host in self.headers.get_all("Host", ()))
        if not known and path not in PROBES:
            return Response(b"this host name is not listed in [http] hosts\n", code=403)
        allowed = known and access.allows(self.headers.get("Authorization", ""))
        if not allowed and path not in PROBES:
            return Response(
                b"this needs the token of [http]: as a bearer token, or as the password\n", code=401
            )
        if self.command not in ("GET", "HEAD"):
            return Response(b"everything here is read-only\n", code=405)
        if path not in self.server.routes:
            return Response(f"not found; the paths are {' '.join(self.server.routes)}\n".encode(), code=404)
        try:
            answer = self.server.routes[path](dict(parse_qsl(query)))
        except Exception:
            log.exception("answering %s failed", path)
            return Response(b"internal error; see the log\n", code=500)
        return (
            answer if allowed else Response(f"{HTTPStatus(answer.code).phrase}\n".encode(), code=answer.code)
        )

    def _respond(self) -> None:
        body, content_type, code = self._answer()
        headers = {**_HEADERS, "Content-Type": content_type}
        if code == 401:
            headers["WWW-Authenticate"] = 'Basic realm="lifeleft", charset="UTF-8"'
        elif code == 405:
            headers["Allow"] = "GET, HEAD"
        if isinstance(body, bytes):
            headers["Content-Length"], body = str(len(body)), [body]
        self.send_response(code)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.writelines(body)

    do_GET = do_HEAD = do_POST = do_PUT = do_PATCH = do_DELETE = _respond  # noqa: N815


class _Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    block_on_close = False
    request_queue_size = 128

    def __init__(self, address: tuple[str, int], access: Access, routes: Routes) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self.access, self.routes = access, routes
        self._clients: dict[socket.socket, None] = {}
        super().__init__(address, _Handler)

    def get_request(self) -> tuple[socket.socket, Any]:
        client, address = super().get_request()
        if self.access.tls:
            # The handshake then happens in the client's own thread, at its first read.
            client = self.access.tls.wrap_socket(client, server_side=True, do_handshake_on_connect=False)
        # The oldest makes room, so that clients who never finish cannot shut the others out.
        for oldest in list(self._clients)[:-_MOST_CLIENTS]:
            with contextlib.suppress(OSError):
                socket.socket.shutdown(oldest, socket.SHUT_RDWR)
        self._clients[client] = None
        return client, address

    def close_request(self, request: Any) -> None:
        self._clients.pop(request, None)
        super().close_request(request)

    def handle_error(self, *_: Any) -> None:
        log.debug("an HTTP client failed", exc_info=True)


@contextlib.contextmanager
def serve(settings: Http, routes: Routes) -> Iterator[str]:
    """Serve until the block ends, and give the address that a browser would use."""
    access = Access(settings)
    try:
        server = _Server(settings.address, access, routes)
    except OSError as error:
        raise InputError(
            f"cannot listen on {settings.listen}: {error.strerror}; change [http] listen"
        ) from None
    host = settings.listen.rpartition(":")[0]
    if access.is_open and not host.startswith(("127.", "[::1]", "localhost")):
        log.warning(
            "anyone who can reach %s can read the devices' state; set [http] token_file", settings.listen
        )
    threading.Thread(target=server.serve_forever, args=(3600,), name="http", daemon=True).start()
    try:
        yield f"{'https' if access.tls else 'http'}://{host}:{server.server_address[1]}"
    finally:
        # A long poll spares an idle agent its wake-ups; this ends the poll.
        with contextlib.suppress(OSError):
            server.socket.shutdown(socket.SHUT_RDWR)
            server.shutdown()
        server.server_close()
