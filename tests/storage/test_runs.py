"""How runs begin and end, including in a process that is killed."""

import asyncio
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import msgspec
import pytest

from feederd.model.errors import FeederdError
from feederd.model.settings import Settings
from feederd.storage.runs import RunKind, list_runs, mark_abandoned_runs, start_run
from tests.storage.sample import SETTINGS, SURVEY, in_store, query

ENDLESS_RUN = """
import sys
from feederd.storage.runs import RunKind, start_run
from tests.storage.sample import SETTINGS, SURVEY, in_store

async def scenario(database):
    async with start_run(database, RunKind.REPLAY, SETTINGS, SURVEY):
        print("started", flush=True)
        sys.stdin.read()

in_store(sys.argv[1], scenario)
"""


async def statuses(database):
    return [run.status for run in await list_runs(database)]


def test_a_run_records_its_settings_and_how_it_ended(database_url):
    async def scenario(database):
        for error in (None, KeyboardInterrupt, asyncio.CancelledError, OSError):
            with suppress(error or ()):
                async with start_run(database, RunKind.DEMO, SETTINGS, SURVEY):
                    if error:
                        raise error
        assert await statuses(database) == ["finished", "interrupted", "interrupted", "failed"]
        ((stored,),) = await query(database, "SELECT DISTINCT settings FROM feederd.runs")
        assert msgspec.convert(stored, Settings) == SETTINGS

    in_store(database_url, scenario)


def test_a_killed_run_is_marked_by_the_next_open_and_spoils_no_other(database_url):
    async def scenario(database):
        async with start_run(database, RunKind.DEMO, SETTINGS, SURVEY):
            arguments = [sys.executable, "-c", ENDLESS_RUN, database_url]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            with subprocess.Popen(arguments, cwd=Path(__file__).parents[2], **pipes) as other:
                assert other.stdout.readline() == b"started\n"
                await mark_abandoned_runs(database)
                assert await statuses(database) == ["running", "running"]
                other.kill()
            # The server takes a moment to notice that its client is gone.
            for _ in range(50):
                found = await asyncio.to_thread(in_store, database_url, statuses)
                if found != ["running", "running"]:
                    break
            assert found == ["running", "interrupted"]
        assert await statuses(database) == ["finished", "interrupted"]

    in_store(database_url, scenario)


def test_a_site_keeps_one_live_run_across_restarts(database_url):
    async def scenario(database):
        async with start_run(database, RunKind.LIVE, SETTINGS, SURVEY) as first:
            pass
        async with start_run(database, RunKind.LIVE, SETTINGS, SURVEY) as second:
            await mark_abandoned_runs(database)
            assert await list_runs(database) == [second]
        assert (second.id, second.status, second.ended_at) == (first.id, "running", None)

    in_store(database_url, scenario)


def test_lost_connections_are_a_clear_error_and_the_pool_recovers(database_url):
    cut_all = """
        SELECT pg_terminate_backend(pid) FROM pg_stat_activity
        WHERE datname = current_database() AND application_name = 'feederd'
        ORDER BY pid = pg_backend_pid()
    """

    async def scenario(database):
        with pytest.raises(FeederdError, match=r"the database at .* failed"):
            async with start_run(database, RunKind.DEMO, SETTINGS, SURVEY):
                await query(database, cut_all)
        assert await statuses(database) == ["failed"]

    in_store(database_url, scenario)
