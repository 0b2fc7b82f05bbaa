import asyncio
from datetime import timedelta

import pytest

from feederd.daemon.schedule import Timer, VirtualClock
from tests.streets import CYCLE, NOON


def minutes(count):
    return NOON + timedelta(minutes=count)


def test_jobs_run_once_each_in_order_up_to_and_including_the_time():
    ran = []

    async def note(due):
        ran.append(due)

    timers = [Timer("dispatch", CYCLE, CYCLE / 2, note), Timer("decide", CYCLE, timedelta(0), note)]
    clock = VirtualClock(timers, NOON)
    for until in (6, 6, 3, 9):
        asyncio.run(clock.advance(minutes(until)))
    assert ran == [minutes(count) for count in (2, 4, 6, 8)]
    assert clock.now == minutes(9)


def test_a_job_that_fails_is_still_due():
    outcomes = [OSError(), None]

    async def flaky(due):
        if failure := outcomes.pop(0):
            raise failure

    clock = VirtualClock.starting_at([Timer("decide", CYCLE, timedelta(0), flaky)], NOON)
    with pytest.raises(OSError):  # noqa: PT011
        asyncio.run(clock.advance(NOON))
    asyncio.run(clock.advance(NOON))
    assert outcomes == []
