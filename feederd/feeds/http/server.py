"""Serves the application with uvicorn, inside the daemon's own event loop."""

import asyncio
import ipaddress
import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from feederd.feeds.http.app import build_app
from feederd.feeds.service import Service
from feederd.model.errors import FeederdError, InputError

MAX_IDLE_S = 75
_SHUTDOWN_GRACE_S = 5
_BACKLOG = 2048


class HttpServer:
    """Binds at once, so that a bad address fails before anything else starts. Port 0 picks a free one."""

    def __init__(
        self,
        service: Service,
        host: str,
        port: int,
        master_token: str | None,
        tls_cert: Path | None = None,
        tls_key: Path | None = None,
    ) -> None:
        tls = _load_tls(tls_cert, tls_key)
        config = uvicorn.Config(
            build_app(service, master_token),
            http=_ImpatientProtocol,
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="warning",
            # A careless client may put its token in the URL.
            access_log=False,
            proxy_headers=False,
            server_header=False,
            backlog=_BACKLOG,
            timeout_keep_alive=MAX_IDLE_S,
            timeout_graceful_shutdown=_SHUTDOWN_GRACE_S,
        )
        config.load()
        config.ssl = tls
        self._server = _ServerWithoutSignals(config)
        host = host.strip("[]")
        self._socket = _listen(host, port, encrypted=tls is not None)
        self.url = f"{'https' if tls else 'http'}://{_spell(host, self._socket.getsockname()[1])}"

    async def serve(self) -> None:
        """Answer requests until `stop`, then give those in hand a few seconds to finish."""
        with self._socket:
            await self._server.serve([self._socket])

    def stop(self) -> None:
        self._server.should_exit = True


class _ServerWithoutSignals(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield


class _ImpatientProtocol(H11Protocol):
    """uvicorn waits for ever on a client that trickles its headers, or the body of a refused request."""

    _idle_timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._restart_idle_timer()

    def on_response_complete(self) -> None:
        self._restart_idle_timer()
        super().on_response_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._idle_timer:
            self._idle_timer.cancel()
        super().connection_lost(exc)

    def _restart_idle_timer(self) -> None:
        if self._idle_timer:
            self._idle_timer.cancel()
        self._idle_timer = self.loop.call_later(MAX_IDLE_S, self._close_if_idle)

    def _close_if_idle(self) -> None:
        if not self.cycle or self.cycle.response_complete:
            self.transport.abort()


def _load_tls(cert: Path | None, key: Path | None) -> ssl.SSLContext | None:
    if cert is None:
        if key is not None:
            raise InputError.at("--tls-key", "needs --tls-cert as well")
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # With no password given, OpenSSL would stop to ask for one at the terminal.
        context.load_cert_chain(cert, key, password="")
    except OSError as error:
        expected = "expected a PEM certificate and its unencrypted key"
        files = f"{cert} and {key}" if key else f"{cert}, with no --tls-key"
        raise InputError.at("--tls-cert", f"{expected}, got {files}: {error.strerror}") from None
    return context


def _listen(host: str, port: int, encrypted: bool) -> socket.socket:
    if not 0 <= port <= 65535:
        raise InputError.at("--listen", f"expected a port from 0 to 65535, got {port}")
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, proto=socket.IPPROTO_TCP)
    except (OSError, UnicodeError):
        raise InputError.at("--listen", f"expected an address of this machine, got {host!r}") from None
    # Where a name has both, IPv4 is the one that every client can reach.
    family, kind, protocol, _, address = min(found, key=lambda each: each[0] != socket.AF_INET)
    if not encrypted and not ipaddress.ip_address(address[0]).is_loopback:
        raise InputError.at(
            "--listen", f"{host} is not loopback, so it needs TLS: give --tls-cert and --tls-key"
        )
    # asyncio sets TCP_NODELAY on each connection only if the listening socket names TCP as its protocol.
    listener = socket.socket(family, kind, protocol)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
        listener.listen(_BACKLOG)
    except OSError as error:
        listener.close()
        raise FeederdError(f"cannot listen on {_spell(host, port)}: {error.strerror}") from None
    return listener


def _spell(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
