from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from feederd.inputs.readings import read_recording
from feederd.model.appliance import Appliance, Kind
from feederd.model.errors import InputError
from feederd.model.survey import Survey

LONDON = ZoneInfo("Europe/London")
START = datetime(2026, 1, 14, tzinfo=UTC)
SURVEY = Survey(
    ("h1", "h2", "h3"), [Appliance("h1", "ev", Kind.EV, 7), Appliance("h2", "tank", Kind.WATER_HEATER, 3)]
)


@pytest.fixture
def read(tmp_path):
    def read(*files, zone=LONDON):
        paths = [tmp_path / f"{number}.csv" for number in range(len(files))]
        for path, lines in zip(paths, files, strict=True):
            path.write_text("\n".join(lines))
        return read_recording(paths, SURVEY, zone)

    return read


def stamp(minute):
    return (START + timedelta(minutes=float(minute))).isoformat()


def readings(minutes, unit="kw", value=1, home="h1"):
    return [f"time,home,{unit}", *(f"{stamp(minute)},{home},{value}" for minute in minutes)]


def lengths(series):
    return ((series.end_s - series.start_s) / 60).tolist()


def refusals(read, *files):
    with pytest.raises(InputError) as caught:
        read(*files)
    return caught.value.problems


@pytest.mark.parametrize(
    ("minutes", "expected"),
    [
        ([0, 30], [30] * 2),
        ([0, 30, 90, 120, 600], [30] * 5),
        ([0, 60, 90, 150], [30] * 4),
        ([*range(20), 21, 23, 25, 27, *range(29, 40)], [1] * 35),
        ([*range(0, 120, 30), *range(120, 180, 5)], [30] * 4 + [5] * 12),
        ([*range(0, 60, 5), *range(60, 180, 30)], [5] * 12 + [30] * 4),
        ([*range(0, 60, 5), 60, 90, *range(150, 900, 30)], [5] * 12 + [30] * 27),
        (
            [*range(0, 600, 15), *range(600, 1200, 30), *range(1200, 1500, 15)],
            [15] * 40 + [30] * 20 + [15] * 20,
        ),
    ],
)
def test_gaps_are_told_from_changes_of_interval(read, minutes, expected):
    [series] = read(readings(minutes, "kwh", 0.5)).series
    assert lengths(series) == expected
    assert series.kw == pytest.approx([30 / length for length in expected])


@pytest.mark.parametrize("seed", range(10))
def test_lost_readings_never_stretch_their_neighbours(read, seed):
    rng = np.random.default_rng(seed)
    interval = int(rng.choice([1, 5, 15, 30]))
    minutes = np.flatnonzero(rng.random(500) > 0.3) * interval
    recording = read(readings(rng.permutation(minutes)))
    assert lengths(recording.series[0]) == [interval] * len(minutes)
    assert f"h1 ({np.ptp(minutes) + interval - interval * len(minutes):,} min)" in recording.notes[-1]


def test_a_wandering_clock_leaves_no_gaps(read):
    [series] = read(readings(np.arange(50) + np.random.default_rng(0).integers(0, 4, 50) / 60)).series
    assert series.end_s[:-1].tolist() == series.start_s[1:].tolist()


def test_each_series_has_its_own_interval_and_a_lone_reading_borrows_one(read):
    one, two = read(readings(range(0, 50, 5)), readings(range(0, 120, 30), home="h2")).series
    assert (set(lengths(one)), set(lengths(two))) == ({5}, {30})
    assert lengths(read(readings(range(0, 50, 5)), readings([10], home="h2")).series[1]) == [5]


def test_an_empty_value_is_a_gap(read):
    [series] = read([*readings([0, 60]), f"{stamp(30)},h1,"]).series
    assert (lengths(series), series.kw.tolist()) == ([30, 30], [1, 1])


def test_files_merge_across_units_and_duplicates_are_dropped(read):
    recording = read(readings([60, 90], "kwh", 0.35), readings([0, 30, 30, 60], "kw", 0.7, "H1"))
    assert recording.series[0].kw == pytest.approx([0.7] * 4)
    assert "Rows that repeat another were dropped: 2." in recording.notes


def test_a_conflict_names_both_rows(read):
    [problem] = refusals(read, readings([0, 30, 60]), readings([90, 30], value=2))
    assert (problem.file[-5:], problem.row) == ("1.csv", 3)
    assert "kw 2 here but 1 on row 3 of" in problem.cause


def test_appliances_take_the_state_of_their_kind_and_the_rest_is_noted(read):
    rows = ["h1,,8,2,230,,", "h1,EV,7,,,0.5,20", "h1,kettle,1,,,,", "h2,tank,3,,,0.1,58"]
    header = "time,home,appliance,kw,kvar,volts,soc,temp_c"
    recording = read([header, *(f"{stamp(minute)},{row}" for minute in (0, 1) for row in rows)])
    total, car, tank = recording.series
    assert (total.appliance, total.kvar[0], total.volts[0], total.state) == (None, 2, 230, None)
    assert (car.appliance, car.kvar, car.state[0], tank.state[0]) == ("ev", None, 0.5, 58)
    notes = " ".join(recording.notes)
    for expected in ("total: h1/kettle.", "no readings: h3.", "no total: h2."):
        assert expected in notes


@pytest.mark.parametrize(
    "text",
    [
        "2026-07-14T17:30Z",
        "2026-07-15T03:30:00.000+10:00",
        "2026-07-14 12:30:00 -0500",
        "2026-07-14 17:30 UTC",
        "2026-07-14 18:30",
        "2026-07-14 18.30",
        "2026/7/14 18:30:00",
        "14/07/2026 18:30",
        "7/14/26 6:30 PM",
        "14.07.2026, 18:30",
        "14-Jul-2026 18:30",
        "Tue, 14 Jul 2026 17:30:00 GMT",
        "July 14th, 2026 6:30pm",
        "202607141830",
        "1784050200",
        "1784050200000",
        "46217.7708333",
    ],
)
def test_spellings_of_one_instant(read, text):
    recording = read(["time;home;kw", f"{text};h1;1", "2026-07-14T18:00Z;h1;1"])
    assert recording.start_s == datetime(2026, 7, 14, 17, 30, tzinfo=UTC).timestamp()


def test_one_unambiguous_date_settles_the_order_of_the_file(read):
    recording = read(
        ["time,home,kw", "01/12/2026 23:30,h1,1", "01/12/2026 24:00,h1,1", "01/13/2026 00:30,h1,1"]
    )
    assert recording.start_s == datetime(2026, 1, 12, 23, 30, tzinfo=UTC).timestamp()
    assert lengths(recording.series[0]) == [30] * 3


def local_rows(zone, day):
    first = datetime.fromisoformat(f"{day}T00:00Z") - timedelta(days=1)
    times = [first + timedelta(minutes=30 * step) for step in range(144)]
    return times, [f"{time.astimezone(zone):%Y-%m-%d %H:%M},h1,{step}" for step, time in enumerate(times)]


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    ("zone", "day"),
    [("Europe/London", "2026-03-29"), ("Europe/London", "2026-10-25"), ("Australia/Lord_Howe", "2026-04-05")],
)
def test_local_time_runs_through_a_clock_change(read, zone, day, direction):
    times, rows = local_rows(ZoneInfo(zone), day)
    [series] = read(["time,home,kw", *(rows * 2)[::direction]], zone=ZoneInfo(zone)).series
    assert series.start_s.tolist() == [time.timestamp() for time in times]
    assert series.kw.tolist() == list(range(144))


def test_the_repeated_hour_is_not_guessed_from_shuffled_rows(read):
    rows = np.random.default_rng(0).permutation(local_rows(LONDON, "2026-10-25")[1])
    problems = refusals(read, ["time,home,kw", *rows])
    assert ["happens twice" in problem.cause for problem in problems] == [True, True]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (f"{stamp(300)},h1,inf", "got 'inf'"),
        (f"{stamp(300)},h1,NaN", "got 'NaN'"),
        (f"{stamp(300)},h1,99999", "-5,000 to 5,000"),
        (f"{stamp(300)},h11,1", "did you mean 'h1'"),
        (f"{stamp(300)},,1", "expected a name"),
        (",h1,1", "expected a date"),
        ("2026-02-30 00:00,h1,1", "expected a date"),
        ("2026-01-14 25:00,h1,1", "expected a date"),
        ("2026-01-14 05:00 AEST,h1,1", "expected a date"),
        ("2026-03-29 01:30,h1,1", "does not exist in Europe/London"),
        ("01/02/2026 00:00,h1,1", "day/month or month/day"),
        ("0001-01-01T00:00+10:00,h1,1", "expected a year"),
        ("2062-01-14T00:00Z,h1,1", "far from the other readings"),
        ("2025-01-14T00:00Z,h1,1", "far from the other readings"),
    ],
)
def test_a_bad_row_is_named(read, row, cause):
    [problem] = refusals(read, [*readings(range(0, 300, 30)), row])
    assert problem.row == 12
    assert cause in problem.cause


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (readings([]), "no reading"),
        (readings([0]), "only one reading"),
        (readings(range(0, 9000, 1440)), "got 1,440 minutes"),
        (readings([0, 1], "kwh", 100), "6,000 kW"),
        (readings([*range(9), *range(2_000_000, 2_000_009)]), "the limit is 1,100"),
    ],
)
def test_files_that_give_no_usable_recording(read, lines, cause):
    [problem] = refusals(read, lines)
    assert cause in problem.cause


def test_problems_of_every_file_come_together(read):
    problems = refusals(read, ["time,home"], [*readings([0, 1]), "soon,h1,1", f"{stamp(2)},h1,x"])
    assert [(each.file[-5:], each.row) for each in problems] == [("0.csv", 1), ("1.csv", 4), ("1.csv", 5)]
