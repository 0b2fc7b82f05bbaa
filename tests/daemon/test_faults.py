"""Leaders, databases and clocks failing under a real daemon."""

import asyncio
import os
import signal
import threading
import time
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import httpx
import pytest

from feederd.daemon.live.leadership import Leadership
from feederd.feeds.service import NotLeaderError
from feederd.inputs.site import load_site
from feederd.model.cycle import Rhythm
from feederd.model.days import format_utc
from feederd.storage.database import open_database
from feederd.storage.live_state import create_state
from feederd.storage.runs import RunKind, open_run
from tests.live import Daemon, charging, wait_until
from tests.streets import CYCLE, NOON, cars, write_site

QUICK = Rhythm(timedelta(seconds=2))


@pytest.fixture
def quick_site(tmp_path):
    return write_site(tmp_path, cars(), tables="[control]\ncycle_seconds = 2")


@contextmanager
def meters(daemon, clock_shift=lambda: timedelta(0)):
    """Six cars that obey the daemon's commands, and report on every quick cycle."""
    stopped = threading.Event()

    def report():
        while not stopped.wait(QUICK.period_s - time.time() % QUICK.period_s):
            cycle = QUICK.cycle_of(datetime.now(UTC) + clock_shift())
            with suppress(httpx.HTTPError):
                held = {
                    each["home"]
                    for each in daemon.commands()
                    if start(each) <= cycle < start(each) + QUICK.period
                }
                daemon.post(charging(cycle, held=held))

    thread = threading.Thread(target=report)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join()


def start(command):
    return datetime.fromisoformat(command["start"])


def starts(daemon):
    return sorted({start(command) for command in daemon.commands()})


def leads(daemon):
    return 'feederd_leader{site="street"} 1.0' in daemon.http.get("/metrics").text


def assert_dispatched_once(commands):
    assert [each["seq"] for each in commands] == list(range(1, len(commands) + 1))
    assert len({(each["home"], each["start"]) for each in commands}) == len(commands)
    for each in commands:
        assert start(each) - QUICK.cycle_of(start(each)) == QUICK.lead
        assert datetime.fromisoformat(each["until"]) - start(each) == QUICK.period


def test_the_wall_clock_runs_cycles_and_skips_those_that_a_stall_missed(quick_site, own_database):
    with Daemon(quick_site) as daemon, meters(daemon):
        wait_until(lambda: len(starts(daemon)) >= 2)
        daemon.process.send_signal(signal.SIGSTOP)
        stalled = datetime.now(UTC)
        time.sleep(3.5 * QUICK.period_s)
        resumed = datetime.now(UTC)
        daemon.process.send_signal(signal.SIGCONT)
        wait_until(lambda: starts(daemon)[-1] > resumed)
        assert not [each for each in starts(daemon) if stalled + QUICK.grace < each < resumed - QUICK.grace]
        assert daemon.get("/v1/status")["missed_cycles"] >= 2
        assert_dispatched_once(daemon.commands())
        assert daemon.stop() == 0
        assert "Traceback" not in daemon.log


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
def test_a_standby_replaces_a_dead_or_frozen_leader(quick_site, own_database, fault):
    with Daemon(quick_site) as first, Daemon(quick_site) as second, meters(second):
        wait_until(lambda: starts(second))
        assert (leads(first), leads(second)) == (True, False)
        first.process.send_signal(fault)
        failed = datetime.now(UTC)
        wait_until(lambda: leads(second) and starts(second)[-1] > failed + QUICK.period)
        if fault == signal.SIGSTOP:
            first.process.send_signal(signal.SIGCONT)
            wait_until(lambda: not leads(first))
            thawed = datetime.now(UTC)
            wait_until(lambda: starts(second)[-1] > thawed)
        assert_dispatched_once(second.commands())


def test_a_standby_dispatches_what_the_dead_leader_decided(tmp_path, own_database):
    site = write_site(tmp_path, cars())
    with Daemon(site, "--clock", "external") as first, Daemon(site, "--clock", "external") as second:
        first.clock(NOON - CYCLE)
        first.post(charging(NOON))
        first.clock(NOON)
        dispatch = {"now": format_utc(NOON + CYCLE / 2)}
        assert second.http.post("/v1/clock", json=dispatch).status_code == 503
        first.kill()
        wait_until(lambda: second.http.post("/v1/clock", json=dispatch).is_success)
        assert [each["start"] for each in second.commands()] == [dispatch["now"]] * 3


def test_a_deposed_leader_cannot_write(tmp_path, database_url):
    site = load_site(write_site(tmp_path, cars()))

    async def depose():
        async with open_database(database_url) as database:
            async with database.transaction() as connection:
                run = await open_run(connection, RunKind.LIVE, site.settings, site.survey)
                await create_state(connection, run.id, external_clock=False)
            old, new = (Leadership(database, run.id, timedelta(seconds=60)) for _ in range(2))
            await old.contend()
            await new.contend()
            assert (old.epoch, new.epoch) == (1, None)
            await old.resign()
            while new.epoch is None:
                await new.contend()
            try:
                async with old.fenced(1):
                    pass
            finally:
                await new.resign()

    with pytest.raises(NotLeaderError):
        asyncio.run(depose())


def test_with_the_database_down_intake_refuses_and_then_resumes(tmp_path):
    with Daemon(write_site(tmp_path, cars()), "--clock", "external") as daemon:
        daemon.clock(NOON - CYCLE)
        daemon.post(charging(NOON))
        daemon.clock(NOON + CYCLE / 2)
        # The embedded server's supervisor starts it again after this immediate, unclean shutdown.
        (pid_file,) = Path(os.environ["FEEDERD_STATE"]).rglob("postmaster.pid")
        os.kill(int(pid_file.read_text().split()[0]), signal.SIGQUIT)
        later = charging(NOON + CYCLE, held={"h4", "h5", "h6"})
        answers = []
        while 503 not in answers or answers[-1] != 200:
            assert len(answers) < 5000
            answers.append(daemon.http.post("/v1/readings", json=later).status_code)
            time.sleep(0.01)
        assert set(answers) == {200, 503}
        wait_until(
            lambda: daemon.http.post("/v1/clock", json={"now": format_utc(NOON + 1.5 * CYCLE)}).is_success
        )
        assert daemon.get("/v1/status")["readings"] == 12
        assert [each["seq"] for each in daemon.commands()] == [1, 2, 3, 4, 5, 6]
        assert "Traceback" not in daemon.log


def test_the_wall_clock_stepping_either_way_neither_replays_nor_stalls(quick_site, own_database, tmp_path):
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
    if library is None:
        pytest.skip("needs libfaketime: install Debian's faketime")
    shift_file, shift = tmp_path / "shift", timedelta(0)

    def step_to(seconds):
        nonlocal shift
        (tmp_path / "next").write_text(f"{seconds:+}\n")
        (tmp_path / "next").replace(shift_file)
        shift = timedelta(seconds=seconds)

    step_to(0)
    faked = {
        "LD_PRELOAD": str(library),
        "FAKETIME_TIMESTAMP_FILE": str(shift_file),
        "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }
    with Daemon(quick_site, env=faked) as daemon, meters(daemon, lambda: shift):
        wait_until(lambda: starts(daemon))
        step_to(3600)
        wait_until(lambda: starts(daemon)[-1] > datetime.now(UTC) + timedelta(minutes=59))
        assert daemon.get("/v1/status")["missed_cycles"] >= 1800
        assert any(later - earlier >= timedelta(hours=1) for earlier, later in pairwise(starts(daemon)))
        step_to(0)
        back = datetime.now(UTC)
        wait_until(
            lambda: any(back + QUICK.period < each < back + timedelta(minutes=2) for each in starts(daemon))
        )
        assert_dispatched_once(daemon.commands())


def test_days_left_unsettled_are_caught_up_on_start(quick_site, own_database):
    day = datetime.now(UTC).replace(hour=12) - timedelta(days=3)
    with Daemon(quick_site) as daemon:
        daemon.post(charging(day))
        daemon.kill()
        daemon.start()
        wait_until(lambda: daemon.http.get("/v1/statements", params={"day": day.date()}).is_success)
        assert daemon.get("/v1/statements", day=day.date())["homes"][0]["bill"] == "1.00"
