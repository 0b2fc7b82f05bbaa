"""The endpoints that publish prices and plans."""

from datetime import date
from itertools import chain
from typing import Annotated

from msgspec import Meta, Struct

from feederd.feeds import prices
from feederd.feeds.http.routing import ANY_ROLE, Endpoint, ForbiddenError, NotFoundError, Request
from feederd.inputs.names import parse_name
from feederd.model.errors import InputError
from feederd.storage.prices import read_day_ahead, read_priced_day

Day = Annotated[date, Meta(description="The site's local day.")]


class PricesQuery(Struct):
    day: Day
    detail: Annotated[bool, Meta(description="Split each day-ahead price, and list each node's homes.")] = (
        False
    )


class PlansQuery(Struct):
    day: Day
    home: Annotated[str | None, Meta(description="Only this home.")] = None


async def get_prices(request: Request) -> prices.Prices:
    query: PricesQuery = request.query
    homes = request.caller.homes if query.detail else ()
    async with request.service.database.transaction() as connection:
        priced = await read_priced_day(connection, request.service.run_id, query.day, homes)
    if priced is None:
        return prices.Prices([], [])
    return prices.Prices(
        day_ahead=list(chain.from_iterable(prices.list_day_ahead(priced.day_ahead, query.detail))),
        real_time=prices.list_real_time(priced.real_time),
        fallback=priced.day_ahead.fallback,
        nodes=prices.list_homes(priced.day_ahead) if query.detail else None,
    )


async def get_plans(request: Request) -> prices.DayPlans:
    query: PlansQuery = request.query
    homes = request.caller.homes
    if query.home is not None:
        try:
            home = parse_name(query.home)
        except ValueError as error:
            raise InputError.at("home", str(error)) from None
        if homes is not None and home not in homes:
            raise ForbiddenError(f"this token may not read the plan of {home}")
        homes = frozenset({home})
    async with request.service.database.transaction() as connection:
        day_ahead = await read_day_ahead(connection, request.service.run_id, query.day, homes)
    if day_ahead is None:
        return prices.DayPlans(query.day, [], [])
    if query.home is not None and not day_ahead.homes:
        raise NotFoundError(f"{query.day} was cleared without a home named {query.home!r}")
    return prices.DayPlans(query.day, prices.list_edges(day_ahead), prices.list_plans(day_ahead))


ENDPOINTS = (
    Endpoint(
        "GET",
        "/v1/prices",
        "List a day's prices",
        ANY_ROLE,
        get_prices,
        query=PricesQuery,
        response=prices.Prices,
    ),
    Endpoint(
        "GET",
        "/v1/plans",
        "List homes' plans for a day",
        ANY_ROLE,
        get_plans,
        query=PlansQuery,
        response=prices.DayPlans,
    ),
)
