"""When each job is due, and a virtual clock that runs them without waiting."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from apscheduler.triggers.interval import IntervalTrigger

from feederd.daemon.jobs import Jobs

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_INSTANT = timedelta(microseconds=1)
# Settlement and pricing are tried often, in UTC, and ask which days are due. A daily job in local time
# would be skipped or doubled when the clocks change.
SETTLEMENT_INTERVAL = timedelta(minutes=15)
PRICING_INTERVAL = timedelta(minutes=1)


@dataclass(frozen=True)
class Timer:
    """A job that is due `offset` after each multiple of `period`. It is told the time it was due."""

    name: str
    period: timedelta
    offset: timedelta
    run: Callable[[datetime], Awaitable[None]]

    def last_due(self, now: datetime) -> datetime:
        return now - (now - _EPOCH - self.offset) % self.period

    def trigger(self) -> IntervalTrigger:
        return IntervalTrigger(
            seconds=self.period.total_seconds(), start_date=_EPOCH + self.offset, timezone=UTC
        )


def timetable(jobs: Jobs) -> list[Timer]:
    rhythm = jobs.rhythm
    timers = [
        Timer("decide", rhythm.period, timedelta(0), jobs.decide),
        Timer("dispatch", rhythm.period, rhythm.lead, jobs.dispatch),
        Timer("settle", SETTLEMENT_INTERVAL, timedelta(0), jobs.settle),
    ]
    if jobs.pricing:
        timers.append(Timer("publish prices", PRICING_INTERVAL, timedelta(0), jobs.pricing.publish_due))
    return timers


class VirtualClock:
    """Runs every job that is due after `now`, in order, as it is moved forward."""

    def __init__(self, timers: Sequence[Timer], now: datetime) -> None:
        self._timers = timers
        self._due: list[datetime] = [
            timer.trigger().get_next_fire_time(None, now + _INSTANT) for timer in timers
        ]
        self.now = now

    @classmethod
    def starting_at(cls, timers: Sequence[Timer], start: datetime) -> "VirtualClock":
        """A clock for which jobs due at `start` itself have yet to run."""
        return cls(timers, start - _INSTANT)

    async def advance(self, until: datetime) -> None:
        """Run the jobs due up to and including `until`. One that fails is still due on the next call."""
        while (due := min(self._due)) <= until:
            position = self._due.index(due)
            timer = self._timers[position]
            self.now = due
            await timer.run(due)
            self._due[position] = due + timer.period
        self.now = max(self.now, until)
