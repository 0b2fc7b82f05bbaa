"""The ASGI application: every endpoint behind the same checks, in the same order."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Mapping, Sequence

from starlette.applications import Starlette
from starlette.requests import Request as HttpRequest
from starlette.responses import Response
from starlette.routing import Route

from feederd.feeds.http import clock, meters, operators
from feederd.feeds.http.decoding import read_body, read_path, read_query
from feederd.feeds.http.gate import Gate
from feederd.feeds.http.openapi import build_document
from feederd.feeds.http.probes import build_probes
from feederd.feeds.http.responses import Error, refuse, respond
from feederd.feeds.http.routing import Endpoint, ForbiddenError, NotFoundError, Request
from feederd.feeds.service import Service
from feederd.storage.connection import StorageError

ENDPOINTS = (*meters.ENDPOINTS, *clock.ENDPOINTS, *operators.ENDPOINTS)

_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")
_HEALTH_CHECK_S = 2.0


def build_app(
    service: Service, master_token: str | None, endpoints: Sequence[Endpoint] = ENDPOINTS
) -> Starlette:
    gate = Gate(service, master_token)
    by_path: dict[str, dict[str, Endpoint]] = defaultdict(dict)
    for endpoint in endpoints:
        by_path[endpoint.path][endpoint.method] = endpoint
    # A path that does not exist asks for a token too.
    by_path["/v1/{unknown:path}"] = by_path["/v1"] = {}
    document = build_document(endpoints)

    async def openapi(request: HttpRequest) -> Response:
        return respond(document)

    async def not_found(request: HttpRequest, error: Exception) -> Response:
        return refuse(_no_such_path())

    routes = [
        Route(path, _Resource(service, gate, by_method).answer, methods=_METHODS)
        for path, by_method in by_path.items()
    ]
    routes += [*build_probes(service), Route("/openapi.json", openapi)]
    return Starlette(routes=routes, exception_handlers={404: not_found})


class _Resource:
    """One path, with its endpoint for each method."""

    def __init__(self, service: Service, gate: Gate, by_method: Mapping[str, Endpoint]) -> None:
        self._service = service
        self._gate = gate
        self._by_method = by_method

    async def answer(self, request: HttpRequest) -> Response:
        try:
            return await self._while_database_lives(self._check_and_handle(request))
        except Exception as error:
            return refuse(error)

    async def _check_and_handle(self, request: HttpRequest) -> Response:
        # Starlette reads headers as Latin-1, and a master token may be any UTF-8.
        sent = request.headers.get("authorization", "").encode("latin-1").decode(errors="surrogateescape")
        caller = await self._gate.admit(sent, request.client.host if request.client else "")
        if not self._by_method:
            raise _no_such_path()
        endpoint = self._by_method.get("GET" if request.method == "HEAD" else request.method)
        if endpoint is None:
            allowed = ", ".join(self._by_method)
            return respond(Error(f"expected {allowed}, got {request.method}"), 405, {"Allow": allowed})
        if caller.role not in endpoint.allowed_roles:
            roles = " or ".join(endpoint.allowed_roles)
            raise ForbiddenError(f"this needs the role {roles}, and the token has {caller.role}")
        path, query = read_path(request), read_query(request, endpoint.query)
        body = await read_body(request, endpoint.body)
        result = await endpoint.handle(Request(self._service, caller, body, query, path))
        return respond(result, endpoint.status)

    async def _while_database_lives(self, work: Awaitable[Response]) -> Response:
        """A database that hangs, rather than refusing, would otherwise hold the caller for ever."""
        task = asyncio.ensure_future(work)
        try:
            while not task.done():
                await asyncio.wait([task], timeout=_HEALTH_CHECK_S)
                if not task.done() and not self._service.health.database:
                    raise StorageError(f"the database at {self._service.database.place} is not answering")
            return task.result()
        finally:
            task.cancel()


def _no_such_path() -> NotFoundError:
    return NotFoundError("there is no such path; /openapi.json lists them")
