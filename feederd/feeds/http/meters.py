"""The endpoints that meters and devices call: readings, commands and acknowledgements."""

from typing import Annotated

from msgspec import Meta, Struct

from feederd.feeds.http.routing import ANY_ROLE, Endpoint, Request, Role
from feederd.feeds.intake import Acknowledgement, Receipt, take_acknowledgements, take_readings
from feederd.feeds.readings import Reading
from feederd.model.command import Command
from feederd.storage.outbox import MAX_SEQ, read_commands

COMMANDS_PER_PAGE = 50_000


class CommandsQuery(Struct):
    after: Annotated[int, Meta(ge=-1, le=MAX_SEQ, description="The last `seq` that you have.")] = 0
    limit: Annotated[int, Meta(ge=1, le=COMMANDS_PER_PAGE)] = COMMANDS_PER_PAGE


class Commands(Struct):
    """One page, in order of `seq`. Ask again after its last until a page is empty."""

    commands: list[Command]


async def post_readings(request: Request) -> Receipt:
    return await take_readings(request.service, request.body, request.caller.homes)


async def post_acknowledgements(request: Request) -> Receipt:
    return await take_acknowledgements(request.service, request.body, request.caller.homes)


async def get_commands(request: Request) -> Commands:
    service, query = request.service, request.query
    async with service.database.transaction() as connection:
        return Commands(
            await read_commands(connection, service.run_id, query.after, query.limit, request.caller.homes)
        )


_METER = frozenset({Role.METER})
ENDPOINTS = (
    Endpoint(
        "POST", "/v1/readings", "Store readings", _METER, post_readings, body=list[Reading], response=Receipt
    ),
    Endpoint(
        "GET",
        "/v1/commands",
        "List dispatched commands",
        ANY_ROLE,
        get_commands,
        query=CommandsQuery,
        response=Commands,
    ),
    Endpoint(
        "POST",
        "/v1/acknowledgements",
        "Record devices' answers to commands",
        _METER,
        post_acknowledgements,
        body=list[Acknowledgement],
        response=Receipt,
    ),
)
