"""The names and times in an operator's request."""

import re
import unicodedata
from collections.abc import Collection
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from feederd.inputs.problems import name_some, quote, suggest
from feederd.model.days import MINUTES_PER_DAY
from feederd.model.errors import InputError
from feederd.model.window import parse_clock

_DATE_THEN_TIME = re.compile(r"(\d{4}-\d\d-\d\d)[T ]\s*(.+)", re.IGNORECASE)
_EARLIEST_YEAR = 1970


def fold_name(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip().lower())


def match_name(noun: str, text: str, known: Collection[str], owner: str) -> str:
    """Give the known spelling of a name, or raise InputError with the nearest."""
    wanted = fold_name(text)
    for name in known:
        if fold_name(name) == wanted:
            return name
    hint = suggest(wanted, known) or (f"; expected one of {name_some(list(known))}" if known else "")
    raise InputError.at(noun, f"{owner} has no {noun} {quote(text)}{hint}")


def resolve_time(text: str, zone: ZoneInfo, now: datetime) -> datetime:
    """Read a past instant. A time of day alone is the latest such time on the site's clock."""
    try:
        day, clock = _split(text.strip())
    except ValueError:
        expected = "a time such as 18:06, 2026-01-15 18:06 or 2026-01-15T18:06+10:00"
        raise InputError.at("at", f"expected {expected}, got {quote(text)}") from None
    local_now = now.astimezone(zone)
    today = now.astimezone(clock.tzinfo or zone).date()
    # A clock change can take the time out of yesterday.
    for candidate in [day] if day else [today - timedelta(days=back) for back in range(3)]:
        past = [each for each in _find_instants(candidate, clock, zone) if each <= now]
        if len(past) > 1:
            choices = " or ".join(each.astimezone(zone).isoformat() for each in past)
            cause = f"{quote(text)} came twice in {zone.key}, as the clocks went back; give {choices}"
            raise InputError.at("at", cause)
        if past:
            return past[0]
    if day and not _find_instants(day, clock, zone):
        raise InputError.at("at", f"{quote(text)} never came in {zone.key}, as the clocks went forward")
    clock_text = local_now.isoformat(timespec="seconds")
    raise InputError.at("at", f"expected a time up to the run's clock, {clock_text}, got {quote(text)}")


def _split(text: str) -> tuple[date | None, time]:
    day = None
    if match := _DATE_THEN_TIME.fullmatch(text):
        day, text = date.fromisoformat(match[1]), match[2]
        if not _EARLIEST_YEAR <= day.year < date.max.year:
            raise ValueError("the year is out of range")
    if re.match(r"\d\d:\d\d(?!.*m$)", text, re.IGNORECASE):
        return day, time.fromisoformat(text.upper())
    minute = parse_clock(text)
    if minute == MINUTES_PER_DAY:
        raise ValueError("midnight is 00:00")
    return day, time(*divmod(minute, 60))


def _find_instants(day: date, clock: time, zone: ZoneInfo) -> list[datetime]:
    """The none, one or two instants at which the site's clocks show this."""
    wall = datetime.combine(day, clock)
    if wall.tzinfo is not None:
        return [wall.astimezone(UTC)]
    instants = {wall.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1)}
    return sorted(each for each in instants if each.astimezone(zone).replace(tzinfo=None) == wall)
