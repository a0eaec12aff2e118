"""/health and /metrics over HTTP. They run in threads, so they still answer when the engine is stuck."""

import base64
import json
import socket
import socketserver
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler
from typing import Any

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from gridclear.engine.access.exposure import address, check_exposure, is_loopback, reachable
from gridclear.engine.model.errors import InputError
from gridclear.engine.service.access_watch import AccessWatch

CLIENT_S = 10.0
MAX_CLIENTS = 32


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = allow_reuse_address = True
    registry: CollectorRegistry
    faults: Callable[[], list[str]]

    def __init__(self, host: str, port: int, guard: AccessWatch | None) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.guard, self._room = guard, threading.Semaphore(MAX_CLIENTS)
        super().__init__((host, port), _Handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._room.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            with suppress(OSError, InputError):  # a client that leaves, or speaks no TLS
                request.settimeout(CLIENT_S)
                if self.guard:
                    request = self.guard.access.server_tls().wrap_socket(request, server_side=True)
                with request:
                    super().finish_request(request, client_address)
        finally:
            self._room.release()


class _Handler(BaseHTTPRequestHandler):
    server: _Server

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if not self._admitted():
            self._reply(401, "text/plain", b"log in as a viewer or an operator\n")
        elif path == "/health":
            faults = self.server.faults()
            body = json.dumps({"healthy": not faults, "faults": faults}) + "\n"
            self._reply(503 if faults else 200, "application/json", body.encode())
        elif path == "/metrics":
            encode, content_type = choose_encoder(self.headers.get("Accept", ""))
            self._reply(200, content_type, encode(self.server.registry))
        else:
            self._reply(404, "text/plain", b"try /health or /metrics\n")

    def _admitted(self) -> bool:
        if self.server.guard is None:
            return True
        scheme, _, token = self.headers.get("Authorization", "").partition(" ")
        with suppress(ValueError):
            username, _, password = base64.b64decode(token).partition(b":")
            login = self.server.guard.access.logins.get(username.decode())
            if scheme.lower() == "basic" and login and login.role in ("viewer", "operator"):
                return login.accepts(password)
        return False

    def _reply(self, status: int, content_type: str, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        if status == 401:
            self.send_header("WWW-Authenticate", 'Basic realm="gridclear"')
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """A scrape is no news."""


@contextmanager
def monitor(
    host: str,
    port: int,
    registry: CollectorRegistry,
    faults: Callable[[], list[str]],
    watch: AccessWatch | None = None,
) -> Iterator[str]:
    """Serve both endpoints, and give their base URL. Beyond loopback they take TLS and a login."""
    check_exposure("the monitor", host, watch.access if watch else None)
    guard = None if is_loopback(host) else watch
    try:
        server = _Server(host, port, guard)
    except (OSError, TypeError) as error:
        raise InputError(f"the monitor cannot listen on {address(host, port)}: {error}") from None
    server.registry, server.faults = registry, faults
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), name="monitor", daemon=True).start()
        try:
            yield f"{'https' if guard else 'http'}://{address(reachable(host), server.server_address[1])}"
        finally:
            server.shutdown()
