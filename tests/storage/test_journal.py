"""What the journal writes, read back with plain SQL."""

import math

import msgspec
import numpy as np
import pytest

from feederd.model.command import Reason
from feederd.model.errors import FeederdError
from feederd.storage.journal import BufferedJournal
from feederd.storage.runs import RunKind, start_run
from feederd.storage.telemetry import ReadingRows, write_readings
from tests.storage.sample import SETTINGS, SURVEY, at, decision, hold, in_store, query, snapshot


def with_journal(url, scenario, **options):
    async def run_it(database):
        async with start_run(database, RunKind.DEMO, SETTINGS, SURVEY) as run:
            await scenario(database, BufferedJournal(database, run, SURVEY, **options))

    in_store(url, run_it)


def test_unknown_values_are_null_and_a_silent_home_has_no_row(database_url):
    async def scenario(database, journal):
        silent = snapshot(4)
        silent.time_s[:] = np.nan
        for each in (snapshot(0, soc=0.1), silent):
            await journal.record_readings(each)
        await journal.record_decision(decision(0))
        await journal.flush()
        assert await query(database, "SELECT * FROM feederd.readings ORDER BY home") == [
            (1, "h1", at(0), 5.0, None, None, ["tank", "ev"], [0.0, 3.0], [None, 0.1]),
            (1, "h2", at(0), 1.0, None, None, [], [], []),
        ]
        assert await query(database, "SELECT * FROM feederd.transformer_states") == [
            (1, "tr1", at(0), math.inf, 6.0, 7.0, 0.0, 3.0, 0.95, None, 1.0)
        ]

    with_journal(database_url, scenario)


@pytest.mark.parametrize("max_rows", [1, 7, 1000])
def test_commands_are_numbered_at_dispatch_wherever_a_flush_falls(database_url, max_rows):
    async def scenario(database, journal):
        sent, made = [], []
        for minute in range(0, 16, 4):
            made += [hold(minute + 2, "tank"), hold(minute + 2, "ev")]
            await journal.record_decision(decision(minute, *made[-2:]))
            sent += await journal.dispatch(at(minute))
            assert await journal.dispatch(at(minute)) == []
        await journal.record_decision(decision(16, hold(18)))
        await journal.flush()
        assert sent == [msgspec.structs.replace(each.command, seq=seq) for seq, each in enumerate(made, 1)]
        stored = await query(
            database, "SELECT seq, status, appliance, start FROM feederd.commands ORDER BY seq"
        )
        assert stored[:-1] == [(each.seq, "dispatched", each.appliance, each.start) for each in sent]
        assert stored[-1] == (None, "pending", "ev", at(18))
        ((reason,),) = await query(database, "SELECT DISTINCT reason FROM feederd.commands")
        assert msgspec.convert(reason, Reason) == made[0].reason

    with_journal(database_url, scenario, max_rows=max_rows)


def test_the_journal_flushes_by_itself(database_url):
    async def scenario(database, journal):
        for minute in range(12):
            await journal.record_readings(snapshot(minute))
        assert await query(database, "SELECT count(*) FROM feederd.readings") == [(20,)]

    with_journal(database_url, scenario, max_rows=10)


def test_a_failed_flush_writes_nothing_and_loses_nothing(database_url):
    async def scenario(database, journal):
        await journal.record_readings(snapshot(0))
        await journal.record_decision(decision(0, hold(2)))
        await query(database, "ALTER TABLE feederd.commands ADD CONSTRAINT fault CHECK (false)")
        with pytest.raises(FeederdError, match="fault"):
            await journal.flush()
        assert await query(database, "SELECT count(*) FROM feederd.readings") == [(0,)]
        await query(database, "ALTER TABLE feederd.commands DROP CONSTRAINT fault")
        await journal.flush()
        assert await query(database, "SELECT count(*) FROM feederd.readings") == [(2,)]

    with_journal(database_url, scenario)


def test_a_duplicate_reading_costs_only_itself_and_the_first_stands(database_url):
    async def scenario(database):
        build = ReadingRows(1, SURVEY).build
        async with database.transaction() as connection:
            assert await write_readings(connection, build(snapshot(0))) == 2
            again = build(snapshot(0, ev_kw=9)) + build(snapshot(4, ev_kw=1)) + build(snapshot(4, ev_kw=9))
            assert await write_readings(connection, again) == 2
        return await query(database, "SELECT kw FROM feederd.readings WHERE home = 'h1' ORDER BY time")

    assert in_store(database_url, scenario) == [(5.0,), (3.0,)]
