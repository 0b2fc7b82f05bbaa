"""The rhythm of the control loop."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

from feederd.model.days import to_datetime


@dataclass(frozen=True)
class Rhythm:
    """Meters report on each multiple of `period` since midnight UTC; commands start half a period later."""

    period: timedelta = timedelta(minutes=4)

    @property
    def period_s(self) -> float:
        return self.period.total_seconds()

    @property
    def lead(self) -> timedelta:
        return self.period / 2

    @property
    def grace(self) -> timedelta:
        """How long a cycle waits for slow meters, and how late its commands may still be sent."""
        return self.period / 4

    def cycle_of(self, instant: datetime) -> datetime:
        """The latest cycle at or before an instant."""
        return to_datetime(math.floor(instant.timestamp() / self.period_s) * self.period_s)
