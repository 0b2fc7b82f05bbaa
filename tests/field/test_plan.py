import math
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from feederd.field.meters import spell_readings
from feederd.field.plan import choose_start, move_recording, parse_start, plan_field
from feederd.field.remote import Clock
from feederd.inputs.site import load_site
from feederd.model.errors import InputError
from feederd.model.recording import Recording, Series
from tests.command_line import feederd, feederd_json
from tests.field.sites import EVENING, write_busy_street
from tests.streets import snapshot

LONDON = ZoneInfo("Europe/London")


def record_hours(first, hours):
    """One home, whose kW is the hour on the site's clock."""
    start_s = first.timestamp() + 3600.0 * np.arange(hours)
    kw = np.array([datetime.fromtimestamp(time_s, LONDON).hour for time_s in start_s], dtype=float)
    return Recording((Series("h1", None, start_s, start_s + 3600, kw, volts=kw + 200),))


def test_a_moved_recording_keeps_its_local_hour_in_every_season():
    recording, rng = record_hours(datetime(2013, 1, 7, 5, tzinfo=UTC), 72), np.random.default_rng(0)
    for minute in rng.integers(0, 2 * 365 * 1440, 200).tolist():
        start = datetime(2012, 1, 1, tzinfo=UTC) + timedelta(minutes=minute)
        local = start.astimezone(LONDON)
        if local.utcoffset() != (local - timedelta(days=1)).utcoffset():
            continue
        (series,) = move_recording(recording, start, LONDON).series
        assert series.start_s[0] == start.timestamp()
        assert (series.kw[0], series.volts[0]) == (local.hour, local.hour + 200)


def test_a_recording_that_covers_the_start_is_only_cut():
    moved = move_recording(record_hours(EVENING, 72), EVENING + timedelta(hours=50), LONDON)
    assert (len(moved.series[0].kw), moved.notes) == (22, ())


def test_a_short_recording_waits_for_its_hour():
    moved = move_recording(record_hours(EVENING, 2), EVENING + timedelta(days=10, hours=3), LONDON)
    assert moved.start_s == (EVENING + timedelta(days=11)).timestamp()


def test_a_start_is_on_the_sites_clock_unless_it_has_an_offset():
    assert parse_start("2026-07-01T18:00:30", LONDON) == datetime(2026, 7, 1, 17, tzinfo=UTC)
    assert parse_start("2026-07-01 18:00Z", LONDON) == datetime(2026, 7, 1, 18, tzinfo=UTC)


@pytest.mark.parametrize("text", ["tonight", "0001-01-01", "2026-10-25T01:30", "2026-03-29T01:30"])
def test_an_unreadable_or_ambiguous_start_is_refused(text):
    with pytest.raises(InputError, match="--start"):
        parse_start(text, LONDON)


def test_a_start_cannot_turn_a_clock_back_or_move_a_wall_clock():
    with pytest.raises(InputError, match="never goes back"):
        choose_start(Clock(EVENING, True, 240), EVENING)
    with pytest.raises(InputError, match="--clock external"):
        choose_start(Clock(EVENING, False, 240), EVENING + timedelta(days=1))


@pytest.mark.parametrize("hours", [0, -1, math.nan, math.inf])
def test_hours_out_of_range_are_refused(tmp_path, hours):
    with pytest.raises(InputError, match="--hours"):
        plan_field(load_site(write_busy_street(tmp_path)), (), 0, None, hours)


def test_a_reading_leaves_out_what_is_not_known(tmp_path):
    survey = load_site(write_busy_street(tmp_path)).survey
    heard = snapshot(survey, EVENING, {"h1.ev": (7, 0.5), "h1.tank": np.nan}, silent=survey.homes[1:])
    heard.kw[0] = 8
    assert spell_readings(survey, heard, EVENING) == [
        {
            "home": "h1",
            "time": "2026-01-14T18:00:00Z",
            "kw": 8,
            "appliances": [{"id": "ev", "kw": 7, "soc": 0.5}],
        }
    ]


def test_demo_site_writes_a_site_and_overwrites_nothing(tmp_path):
    site = feederd_json("demo-site", tmp_path / "my suburb")["site"]
    assert len(load_site(Path(site)).survey.homes) == 120
    (tmp_path / "appliances.csv").write_text("mine")
    assert "already has appliances.csv" in feederd("demo-site", tmp_path, status=2).stderr
    assert (tmp_path / "appliances.csv").read_text() == "mine"
    assert not (tmp_path / "site.toml").exists()
