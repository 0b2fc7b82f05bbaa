from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from feederd.model.command import Action, Command
from feederd.model.cycle import Rhythm
from feederd.model.days import day_bounds, last_day_to_settle
from feederd.model.window import parse_window

LONDON = ZoneInfo("Europe/London")


@pytest.mark.parametrize(
    ("day", "hours"), [(date(2026, 3, 29), 23), (date(2026, 6, 1), 24), (date(2026, 10, 25), 25)]
)
def test_a_local_day_has_23_24_or_25_hours(day, hours):
    start, end = day_bounds(day, LONDON)
    assert end - start == timedelta(hours=hours)


def test_a_day_is_settled_half_an_hour_after_local_midnight():
    assert last_day_to_settle(datetime(2026, 6, 1, 23, 29, tzinfo=UTC), LONDON) == date(2026, 5, 31)
    assert last_day_to_settle(datetime(2026, 6, 1, 23, 30, tzinfo=UTC), LONDON) == date(2026, 6, 1)


def test_cycles_fall_on_multiples_of_four_minutes():
    assert Rhythm().cycle_of(datetime(2026, 1, 15, 8, 7, 59, tzinfo=UTC)) == datetime(
        2026, 1, 15, 8, 4, tzinfo=UTC
    )


@pytest.mark.parametrize(
    ("text", "hours"),
    [("A", 9), ("b", 11), ("C", 4), ("A + B", 20), ("22:00-07:00", 9), ("00:00-24:00", 24), ("10pm-7am", 9)],
)
def test_windows(text, hours):
    assert parse_window(text).mask().sum() == hours * 60


@pytest.mark.parametrize("text", ["", "D", "25:00-07:00", "22:60-07:00", "22:00", "13pm-2am"])
def test_bad_windows_are_refused(text):
    with pytest.raises(ValueError, match="expected"):
        parse_window(text)


def test_no_lease_is_longer_than_15_minutes():
    start = datetime(2026, 1, 15, tzinfo=UTC)
    with pytest.raises(ValueError, match="lease"):
        Command(home="h", appliance="ev", action=Action.OFF, start=start, until=start + timedelta(minutes=16))
