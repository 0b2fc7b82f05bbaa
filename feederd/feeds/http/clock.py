"""The endpoints that read and drive the daemon's clock."""

from datetime import datetime

from msgspec import Struct

from feederd.feeds.http.routing import ANY_ROLE, Endpoint, Request, Role
from feederd.feeds.readings import Timestamp, parse_instant
from feederd.feeds.service import ConflictError
from feederd.model.errors import InputError


class NewTime(Struct):
    now: Timestamp


class TimeReached(Struct):
    """Every job due up to and including `now` has run."""

    now: datetime


class Clock(Struct):
    """`now` is null until an external clock is first set."""

    now: datetime | None
    external: bool
    cycle_seconds: int


async def get_clock(request: Request) -> Clock:
    service = request.service
    return Clock(await service.now(), service.external_clock, service.site.settings.control.cycle_seconds)


async def set_clock(request: Request) -> TimeReached:
    if not request.service.external_clock:
        raise ConflictError("this daemon follows the wall clock; to set it, run with --clock external")
    try:
        now = parse_instant(request.body.now)
    except ValueError as error:
        raise InputError.at("now", str(error)) from None
    await request.service.set_clock(now)
    return TimeReached(now)


ENDPOINTS = (
    Endpoint("GET", "/v1/clock", "Read the daemon's clock", ANY_ROLE, get_clock, response=Clock),
    Endpoint(
        "POST",
        "/v1/clock",
        "Advance the external clock, running every job that falls due",
        frozenset({Role.OPERATOR}),
        set_clock,
        body=NewTime,
        response=TimeReached,
    ),
)
