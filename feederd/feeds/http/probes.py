"""The routes that monitoring calls, which need no token."""

from msgspec import Struct
from prometheus_client.exposition import choose_encoder
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from feederd.feeds.http.responses import RETRY_AFTER_S, respond
from feederd.feeds.service import Service


class Liveness(Struct):
    alive: bool


class Readiness(Struct):
    """A standby is ready, because it stores readings. `broker` is null where none is in use."""

    ready: bool
    database: bool
    leader: bool
    standby: bool
    broker: bool | None


def build_probes(service: Service) -> list[Route]:
    async def healthz(request: Request) -> Response:
        return respond(Liveness(alive=True))

    async def readyz(request: Request) -> Response:
        health = service.health
        readiness = Readiness(
            ready=health.database,
            database=health.database,
            leader=health.leader,
            standby=not health.leader,
            broker=health.broker,
        )
        if readiness.ready:
            return respond(readiness)
        return respond(readiness, 503, {"Retry-After": str(RETRY_AFTER_S)})

    async def metrics(request: Request) -> Response:
        encode, content_type = choose_encoder(request.headers.get("accept", ""))
        return Response(encode(service.registry), headers={"Content-Type": content_type})

    return [Route("/healthz", healthz), Route("/readyz", readyz), Route("/metrics", metrics)]
