"""Instants and the site's local day. Columns hold time as seconds since 1970 UTC, named `*_s`."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

MINUTES_PER_DAY = 1440
# Long enough for the day's last lease to end and for the readings that confirm it to arrive.
SETTLEMENT_DELAY = timedelta(minutes=30)


def to_datetime(time_s: float) -> datetime:
    return datetime.fromtimestamp(time_s, UTC)


def format_utc(instant: datetime) -> str:
    """Spell an instant as the protocol does: `2026-01-15T08:06:00Z`."""
    return instant.astimezone(UTC).isoformat().replace("+00:00", "Z")


def local_day(instant: datetime, zone: ZoneInfo) -> date:
    return instant.astimezone(zone).date()


def minute_of_day(instant: datetime, zone: ZoneInfo) -> int:
    """The minute that a wall clock at the site shows, from 0 to 1439."""
    local = instant.astimezone(zone)
    return local.hour * 60 + local.minute


def day_bounds(day: date, zone: ZoneInfo) -> tuple[datetime, datetime]:
    """The half-open span of a local day in UTC: 23, 24 or 25 hours."""
    start = datetime.combine(day, time(), zone)
    end = datetime.combine(day + timedelta(days=1), time(), zone)
    return start.astimezone(UTC), end.astimezone(UTC)


def last_day_to_settle(now: datetime, zone: ZoneInfo) -> date:
    return local_day(now - SETTLEMENT_DELAY, zone) - timedelta(days=1)
