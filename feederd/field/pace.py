"""How time passes in the field: with the wall clock, or as fast as the daemon answers."""

import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Protocol
from zoneinfo import ZoneInfo

from feederd.daemon.schedule import SETTLEMENT_INTERVAL
from feederd.field.remote import Remote
from feederd.model.cycle import Rhythm
from feederd.model.days import SETTLEMENT_DELAY, day_bounds, local_day, to_datetime

_LONGEST_POLL = timedelta(seconds=1)


class Pace(Protocol):
    @property
    def now(self) -> datetime | None:
        """The daemon's clock, or None while an external one has yet to be set."""
        ...

    def approach(self, cycle: datetime) -> Iterator[datetime]:
        """Give each instant at which the homes look for commands. The last is `cycle`, when they report."""
        ...

    def finish(self, start: datetime, end: datetime) -> None:
        """See to whatever the daemon has left to do for the span that was played."""
        ...


class RealTime:
    """Follows the daemon's wall clock, which may differ from this machine's."""

    def __init__(self, rhythm: Rhythm, now: datetime) -> None:
        self._poll = min(rhythm.period / 4, _LONGEST_POLL)
        self._ahead_s = now.timestamp() - time.time()

    @property
    def now(self) -> datetime:
        return to_datetime(time.time() + self._ahead_s)

    def approach(self, cycle: datetime) -> Iterator[datetime]:
        while (left := cycle - self.now) > self._poll:
            time.sleep(self._poll.total_seconds())
            yield min(self.now, cycle)
        time.sleep(max(left.total_seconds(), 0))
        yield cycle

    def finish(self, start: datetime, end: datetime) -> None:
        """A daemon on the wall clock settles by itself."""


class Fast:
    """Moves an external clock from dispatch to dispatch, so each cycle's readings are in before it is due."""

    def __init__(self, remote: Remote, rhythm: Rhythm, zone: ZoneInfo, now: datetime | None) -> None:
        self._remote, self._rhythm, self._zone = remote, rhythm, zone
        self.now = now

    def approach(self, cycle: datetime) -> Iterator[datetime]:
        self._move_to(cycle - self._rhythm.lead)
        yield cycle

    def finish(self, start: datetime, end: datetime) -> None:
        midnight, _ = day_bounds(local_day(end, self._zone), self._zone)
        if midnight > start:
            self._move_to(midnight + SETTLEMENT_DELAY + SETTLEMENT_INTERVAL)

    def _move_to(self, instant: datetime) -> None:
        if self.now is None or instant > self.now:
            self._remote.set_clock(instant)
            self.now = instant
