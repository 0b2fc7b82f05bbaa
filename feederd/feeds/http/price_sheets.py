"""The route behind `feederd prices`."""

import asyncio
from datetime import date

from msgspec import Struct

from feederd.feeds.http.operators_drafts import Name
from feederd.feeds.http.routing import Endpoint, NotFoundError, Request, Role
from feederd.model.price_sheet import PriceSheet
from feederd.reports.prices import draw_price_sheet
from feederd.storage.prices import read_priced_day


class SheetQuery(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    day: date
    node: str | None = None
    home: Name | None = None


async def show_price_sheet(request: Request) -> PriceSheet:
    service = request.service
    query: SheetQuery = request.query
    async with service.database.transaction() as connection:
        day = await read_priced_day(connection, service.run_id, query.day)
    if day is None:
        raise NotFoundError(f"the daemon has published no prices for {query.day}")
    settings = service.site.settings
    return await asyncio.to_thread(draw_price_sheet, day, settings, service.run_id, query.node, query.home)


ENDPOINTS = (
    Endpoint(
        "GET",
        "/v1/price-sheet",
        "A day's prices by interval, split into energy and constraints",
        frozenset({Role.VIEWER, Role.OPERATOR}),
        show_price_sheet,
        query=SheetQuery,
        response=PriceSheet,
    ),
)
