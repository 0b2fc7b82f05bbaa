"""Tokens and overlapping batches, on the database itself."""

import asyncio
import hashlib
import random
from datetime import timedelta

import pytest
from sqlalchemy import select

from feederd.model.access import Caller, Role
from feederd.model.errors import InputError
from feederd.storage.database import open_database
from feederd.storage.live_schema import tokens
from feederd.storage.schema import readings
from feederd.storage.telemetry import write_readings
from feederd.storage.tokens import create_token, find_caller, revoke_token
from tests.streets import NOON


def test_a_token_belongs_to_one_site_and_is_stored_as_its_digest(plain_url):
    async def run():
        async with open_database(plain_url) as database, database.transaction() as connection:
            token = await create_token(connection, "north", "gate", Role.METER, ["h1"])
            assert await connection.scalar(select(tokens.c.digest)) == hashlib.sha256(token.encode()).digest()
            assert await find_caller(connection, "north", token) == Caller("gate", Role.METER, {"h1"})
            assert await find_caller(connection, "south", token) is None
            for name, homes, cause in (
                ("gate", [], "already"),
                ("master", [], "stands for"),
                ("x", ["h1"], "only"),
            ):
                with pytest.raises(InputError, match=cause):
                    await create_token(connection, "north", name, Role.VIEWER, homes)
            with pytest.raises(InputError, match="no token in force"):
                await revoke_token(connection, "south", "gate")

            await revoke_token(connection, "north", "gate")
            successor = await create_token(connection, "north", "gate", Role.VIEWER)
            assert await find_caller(connection, "north", token) is None
            assert await find_caller(connection, "north", successor) == Caller("gate", Role.VIEWER)

    asyncio.run(run())


def test_batches_that_overlap_in_any_order_neither_deadlock_nor_double(database_url):
    keys = [(f"h{home}", NOON + timedelta(hours=hour)) for home in range(40) for hour in range(100)]
    batches = [random.Random(seed).choices(keys, k=3000) for seed in range(4)]

    async def write(database, number):
        rows = [(1, *key, number, place, None, (), (), ()) for place, key in enumerate(batches[number])]
        async with database.transaction() as connection:
            return await write_readings(connection, rows)

    async def run():
        async with open_database(database_url) as database:
            counts = await asyncio.gather(*(write(database, number) for number in range(4)))
            async with database.transaction() as connection:
                return counts, (await connection.execute(select(readings))).all()

    counts, stored = asyncio.run(run())
    assert {(row.home, row.time) for row in stored} == set().union(*batches)
    assert counts == [sum(row.kw == number for row in stored) for number in range(4)]
    first_places = [{key: place for place, key in reversed(list(enumerate(batch)))} for batch in batches]
    assert all(row.kvar == first_places[int(row.kw)][row.home, row.time] for row in stored)
