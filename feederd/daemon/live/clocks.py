"""The two clocks of a live daemon. Each runs a leader's timers between `start` and `stop`."""

import asyncio
import logging
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from apscheduler.schedulers.asyncio import AsyncIOScheduler

from feederd.daemon.schedule import Timer, VirtualClock
from feederd.feeds.service import ConflictError
from feederd.model.days import format_utc
from feederd.model.errors import FeederdError

log = logging.getLogger(__name__)
MAX_EXTERNAL_STEP = timedelta(days=62)


class WallClock:
    def __init__(self) -> None:
        # A job always runs, however late, and judges for itself whether that is too late to act.
        defaults = {"misfire_grace_time": None, "coalesce": True}
        self._scheduler = AsyncIOScheduler(timezone=UTC, job_defaults=defaults)
        self._running: set[asyncio.Task[object]] = set()

    def now(self) -> datetime:
        return datetime.now(UTC)

    def start(self, timers: Sequence[Timer], stored: datetime | None) -> None:
        """Each timer also runs at once, to take up a cycle that the last leader left half done."""
        if not self._scheduler.running:
            self._scheduler.start()
        for timer in timers:
            self._scheduler.add_job(self._run, timer.trigger(), [timer], name=timer.name)
            self._scheduler.add_job(self._run, args=[timer], name=timer.name)

    async def stop(self) -> None:
        self._scheduler.remove_all_jobs()
        for task in self._running:
            task.cancel()
        await asyncio.gather(*self._running, return_exceptions=True)

    def follow_steps(self) -> None:
        """The scheduler sleeps on the monotonic clock, so it would not notice the time being set."""
        for job in self._scheduler.get_jobs():
            (timer,) = job.args
            if abs(job.next_run_time - self.now()) > timer.period:
                log.warning("the clock has stepped", extra={"job": timer.name})
                job.reschedule(timer.trigger())
        if self._scheduler.running:
            self._scheduler.wakeup()

    async def _run(self, timer: Timer) -> None:
        task = asyncio.current_task()
        assert task is not None
        self._running.add(task)
        try:
            await timer.run(timer.last_due(self.now()))
        except FeederdError as error:
            log.warning("a job failed", extra={"job": timer.name, "error": str(error)})
        except asyncio.CancelledError:
            log.info("a job was stopped", extra={"job": timer.name})
        finally:
            self._running.discard(task)


class ExternalClock:
    """Time stands still until a co-simulation moves it."""

    def __init__(self) -> None:
        self._timers: Sequence[Timer] = ()
        self._virtual: VirtualClock | None = None

    @property
    def is_set(self) -> bool:
        return self._virtual is not None

    def now(self) -> datetime:
        if self._virtual is None:
            raise ConflictError("the external clock has not been set: POST /v1/clock first")
        return self._virtual.now

    def start(self, timers: Sequence[Timer], stored: datetime | None) -> None:
        self._timers = timers
        self._virtual = None if stored is None else VirtualClock(timers, stored)

    async def stop(self) -> None:
        self._virtual = None

    async def advance(self, now: datetime) -> None:
        if self._virtual is None:
            self._virtual = VirtualClock(self._timers, now)
        elif not timedelta(0) <= now - self.now() <= MAX_EXTERNAL_STEP:
            raise ConflictError(
                f"the clock is at {format_utc(self.now())} and moves only forward, "
                f"by at most {MAX_EXTERNAL_STEP.days} days a call; got {format_utc(now)}"
            )
        await self._virtual.advance(now)
