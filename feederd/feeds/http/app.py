"""The ASGI application: every endpoint behind the same checks, in the same order."""

from collections import defaultdict
from collections.abc import Mapping

from starlette.applications import Starlette
from starlette.requests import Request as HttpRequest
from starlette.responses import Response
from starlette.routing import Route

from feederd.feeds.http import clock, meters, operators, price_sheets, prices
from feederd.feeds.http.database_watch import DatabaseWatch
from feederd.feeds.http.decoding import read_body, read_path, read_query
from feederd.feeds.http.gate import Gate
from feederd.feeds.http.openapi import build_document
from feederd.feeds.http.probes import build_probes
from feederd.feeds.http.responses import Error, refuse, respond
from feederd.feeds.http.routing import Endpoint, ForbiddenError, NotFoundError, Request
from feederd.feeds.service import Service

ENDPOINTS = (
    *meters.ENDPOINTS,
    *prices.ENDPOINTS,
    *price_sheets.ENDPOINTS,
    *clock.ENDPOINTS,
    *operators.ENDPOINTS,
)

_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")


def build_app(service: Service, master_token: str | None) -> Starlette:
    gate, watch = Gate(service, master_token), DatabaseWatch(service)
    by_path: dict[str, dict[str, Endpoint]] = defaultdict(dict)
    for endpoint in ENDPOINTS:
        by_path[endpoint.path][endpoint.method] = endpoint
    # A path that does not exist asks for a token too.
    by_path["/v1/{unknown:path}"] = by_path["/v1"] = {}
    document = build_document(ENDPOINTS)

    async def openapi(request: HttpRequest) -> Response:
        return respond(document)

    async def not_found(request: HttpRequest, error: Exception) -> Response:
        return refuse(_no_such_path())

    routes = [
        Route(path, _Resource(service, gate, watch, by_method).answer, methods=_METHODS)
        for path, by_method in by_path.items()
    ]
    routes += [*build_probes(service), Route("/openapi.json", openapi)]
    return Starlette(routes=routes, exception_handlers={404: not_found})


class _Resource:
    """One path, with its endpoint for each method."""

    def __init__(
        self, service: Service, gate: Gate, watch: DatabaseWatch, by_method: Mapping[str, Endpoint]
    ) -> None:
        self._service = service
        self._gate = gate
        self._watch = watch
        self._by_method = by_method

    async def answer(self, request: HttpRequest) -> Response:
        try:
            return await self._watch.guard(self._check_and_handle(request))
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


def _no_such_path() -> NotFoundError:
    return NotFoundError("there is no such path; /openapi.json lists them")
