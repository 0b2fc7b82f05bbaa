"""Settlement from stored readings into the ledger."""

import asyncio
from datetime import timedelta
from decimal import Decimal

import pytest
from msgspec.structs import replace

from feederd.daemon.settle import settle_day
from feederd.model.decision import CustomerOverride
from feederd.model.errors import FeederdError, InputError
from feederd.model.money import Item
from feederd.model.survey import Survey
from feederd.settlement.confirmation import Confirmation, Verdict
from feederd.storage.journal import BufferedJournal
from feederd.storage.ledger import read_confirmation, read_statement, read_statements
from feederd.storage.runs import RunKind, start_run
from tests.storage.sample import DAY, SETTINGS, SURVEY, at, decision, hold, in_store, query, snapshot

NEXT_DAY = DAY + timedelta(days=1)
LEDGER = "SELECT * FROM feederd.ledger ORDER BY run, day, revision, home, item"


async def record_day(database, run, *, overrides=(), skip=()):
    """The car charges all day, but for a hold from 18:02 to 18:06. A second command is never sent."""
    journal = BufferedJournal(database, run, SURVEY)
    for minute in range(0, 1440, 4):
        if minute not in skip:
            await journal.record_readings(snapshot(minute, ev_kw=0.0 if minute == 1084 else 3.0))
    await journal.record_decision(decision(1080, hold(1082), overrides=overrides))
    await journal.dispatch(at(1080))
    await journal.record_decision(decision(1081, hold(1083)))
    await journal.flush()
    return journal


async def settled_run(database, kind=RunKind.REPLAY, settings=SETTINGS, **options):
    async with start_run(database, kind, settings, SURVEY) as run:
        await record_day(database, run, **options)
        await settle_day(database, run, settings, SURVEY, DAY)
    return run


def test_a_day_worked_by_hand(database_url):
    async def scenario(database):
        run = await settled_run(database)
        async with database.transaction() as connection:
            earned = [await read_confirmation(connection, run.id, seq) for seq in (1, 2)]
        assert earned == [Confirmation(1, Verdict.CONFIRMED, 0.2, 0.25, 0.5), None]
        return await read_statement(database, DAY)

    statement = in_store(database_url, scenario)
    h2, h1 = statement.homes
    assert (statement.site, statement.currency, h2.home, h2.unmetered_minutes) == ("street", "GBP", "h2", 0)
    assert (str(h2.bill), str(h2.reward)) == ("6.00", "0.00")
    # 5 kW all day less 0.2 kWh is 119.8 kWh, or 29.95. The reward is 0.34 + 0.25 + 0.50.
    assert (h1.quantity(Item.ENERGY), h1.quantity(Item.SHIFT_REWARD)) == (Decimal("119.8"), Decimal("0.2"))
    assert (str(h1.reward), str(h1.bill)) == ("1.09", "28.86")


def test_settling_again_or_at_once_changes_nothing(database_url):
    async def scenario(database):
        async with start_run(database, RunKind.REPLAY, SETTINGS, SURVEY) as run:
            await record_day(database, run)
            await asyncio.gather(*(settle_day(database, run, SETTINGS, SURVEY, DAY) for _ in range(4)))
            first = await query(database, LEDGER)
            await settle_day(database, run, SETTINGS, SURVEY, DAY)
            await settle_day(database, run, SETTINGS, Survey(["h2"], []), DAY)
        assert len(first) == 5
        assert await query(database, LEDGER) == first

    in_store(database_url, scenario)


def test_late_readings_append_corrections(database_url):
    gap = range(1044, 1120, 4)

    async def scenario(database):
        complete = await read_statement(database, DAY, (await settled_run(database)).id)
        async with start_run(database, RunKind.REPLAY, SETTINGS, SURVEY) as run:
            journal = await record_day(database, run, skip=gap)
            await settle_day(database, run, SETTINGS, SURVEY, DAY)
            early, booked = await read_statement(database, DAY, run.id), await query(database, LEDGER)
            for minute in gap:
                await journal.record_readings(snapshot(minute, ev_kw=0.0 if minute == 1084 else 3.0))
            await journal.flush()
            await settle_day(database, run, SETTINGS, SURVEY, DAY)
        assert (early.total_reward, early.homes[0].unmetered_minutes) == (0, 50)
        assert (await query(database, LEDGER))[: len(booked)] == booked
        assert (await read_statement(database, DAY, run.id)).homes == complete.homes

    in_store(database_url, scenario)


def test_a_customer_override_forfeits_the_reward(database_url):
    async def scenario(database):
        await settled_run(database, overrides=(CustomerOverride("h1", "ev"),))
        assert await query(database, "SELECT verdict FROM feederd.confirmations") == [("customer_override",)]
        assert (await read_statement(database, DAY)).total_reward == 0

    in_store(database_url, scenario)


def test_a_hold_across_midnight_is_paid_once_on_the_day_it_starts(database_url):
    async def scenario(database):
        async with start_run(database, RunKind.REPLAY, SETTINGS, SURVEY) as run:
            journal = BufferedJournal(database, run, SURVEY)
            for minute, ev_kw in ((1436, 3.0), (1440, 0.0), (1444, 0.0), (1448, 0.0), (1452, 3.0)):
                await journal.record_readings(snapshot(minute, ev_kw, soc=float("nan")))
            for minute in (1436, 1440, 1444):
                await journal.record_decision(decision(minute, hold(minute + 2)))
                await journal.dispatch(at(minute))
            await journal.flush()
            for day in (NEXT_DAY, DAY):
                await settle_day(database, run, SETTINGS, SURVEY, day)
        return await read_statements(database, run.id)

    shifted = [each.homes[1].quantity(Item.SHIFT_REWARD) for each in in_store(database_url, scenario)]
    assert shifted == [Decimal("0.2"), Decimal("0.4")]


def test_the_ledger_refuses_every_change(database_url):
    async def scenario(database):
        await settled_run(database)
        before = await query(database, LEDGER)
        for change in (
            "UPDATE feederd.ledger SET amount = 0",
            "DELETE FROM feederd.ledger",
            "TRUNCATE feederd.ledger",
            "TRUNCATE feederd.runs CASCADE",
        ):
            with pytest.raises(FeederdError, match="append-only"):
                await query(database, change)
        assert await query(database, LEDGER) == before

    in_store(database_url, scenario)


def test_a_statement_prefers_the_live_run_then_the_newest_finished(database_url):
    async def scenario(database):
        with pytest.raises(InputError, match="no day has been settled"):
            await read_statement(database, DAY)
        _, newest, broken = [await settled_run(database) for _ in range(3)]
        await query(database, f"UPDATE feederd.runs SET status = 'interrupted' WHERE id = {broken.id}")
        assert (await read_statement(database, DAY)).run == newest.id
        assert (await read_statement(database, DAY, broken.id)).run == broken.id
        live = await settled_run(database, RunKind.LIVE)
        await settled_run(database)
        assert (await read_statement(database, DAY)).run == live.id
        with pytest.raises(
            InputError, match=r"2026-01-16 is not settled.*run 2 \(street, replay.*2026-01-15"
        ):
            await read_statement(database, NEXT_DAY)
        await settled_run(database, RunKind.LIVE, replace(SETTINGS, name="lane"))
        with pytest.raises(InputError, match=r"several live sites.*lane"):
            await read_statement(database, DAY)

    in_store(database_url, scenario)
