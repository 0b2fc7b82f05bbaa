"""The nodal programme in a real daemon."""

import asyncio
import json
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from feederd.daemon.played_pricing import PlayedPricing
from feederd.inputs.site import load_site
from feederd.model.days import day_bounds, format_utc
from feederd.model.usage import UsageTally
from feederd.storage.database import open_database
from feederd.storage.runs import RunKind, start_run
from feederd.storage.telemetry import ReadingRows, write_readings
from feederd.storage.usage import read_usage
from tests.live import Daemon, charging
from tests.mosquitto import Device, Mosquitto
from tests.streets import CYCLE, NOON, cars, snapshot, write_site

NODAL = '[tariff]\nprogramme = "nodal"\n'
AFTERNOON = NOON.replace(hour=14)


def alarms(daemon):
    return {
        each["subject"]: each["detail"]
        for each in daemon.get("/v1/status")["alarms"]
        if each["kind"] == "price_fallback"
    }


def test_tomorrow_is_published_at_two_and_a_restart_does_not_change_it(tmp_path, own_database):
    site = write_site(tmp_path, cars(), tables=NODAL)
    with Mosquitto() as broker, Daemon(site, "--clock", "external", "--mqtt", broker.url) as daemon:
        daemon.clock(AFTERNOON - CYCLE - CYCLE / 2)
        daemon.post(charging(AFTERNOON - CYCLE, kw=0))
        daemon.clock(AFTERNOON - timedelta(seconds=1))
        assert daemon.get("/v1/prices", day="2026-01-16")["day_ahead"] == []
        daemon.post(charging(AFTERNOON))
        daemon.clock(AFTERNOON)

        tomorrow = daemon.get("/v1/prices", day="2026-01-16", detail=True)
        assert tomorrow["fallback"] is None
        assert len(tomorrow["day_ahead"]) == 24 * len(tomorrow["nodes"]) == 72
        for row in tomorrow["day_ahead"]:
            assert row["price"] == pytest.approx(row["energy"] + sum(row["congestion"].values()), abs=1e-5)
        (plan,) = daemon.get("/v1/plans", day="2026-01-16", home="H1")["plans"]
        assert sum(plan["kw"]) > sum(plan["appliances"]["ev"]) > 0

        # Today began before the daemon did, so it has the ordinary tariff, and real-time prices too.
        today = daemon.get("/v1/prices", day="2026-01-15")
        assert {row["price"] for row in today["day_ahead"]} == {0.25}
        assert alarms(daemon) == {"2026-01-15": today["fallback"]}
        light, heavy = (row["price"] for row in today["real_time"] if row["node"] == plan["node"])
        assert 0 < light < heavy

        with Device(broker, "feederd/street/plans/h1/+") as device:
            assert json.loads(device.hear()[0].payload)["plans"] == [plan]

        daemon.kill()
        write_site(tmp_path, cars(kw=3), tables=NODAL + "price_per_kwh = 0.9")
        daemon.start()
        daemon.clock(AFTERNOON + CYCLE)
        assert daemon.get("/v1/prices", day="2026-01-16", detail=True) == tomorrow


def test_a_25_hour_day_clears_and_bills_with_no_gap(tmp_path, own_database):
    day = date(2026, 10, 25)
    start, end = day_bounds(day, ZoneInfo("Europe/London"))
    tables = NODAL + '[nodal]\nclear_at = "23:50"\ninterval_minutes = 15'
    with Daemon(
        write_site(tmp_path, cars(), timezone="Europe/London", tables=tables), "--clock", "external"
    ) as daemon:
        daemon.clock(start - 3 * CYCLE)
        for half_hour in range(50):
            daemon.clock(now := start + half_hour * timedelta(minutes=30))
            daemon.post(charging(now, kw=1))
        daemon.clock(end + timedelta(minutes=30))
        published = daemon.get("/v1/prices", day=day)
        assert published["fallback"] is None
        for rows, count in ((published["day_ahead"], 100), (published["real_time"], 375)):
            rows = [row for row in rows if row["node"] == rows[0]["node"]]
            assert (len(rows), rows[0]["start"], rows[-1]["end"]) == (
                count,
                format_utc(start),
                format_utc(end),
            )
            assert all(earlier["end"] == later["start"] for earlier, later in pairwise(rows))
        for home in daemon.get("/v1/statements", day=day)["homes"]:
            billed = [
                line for line in home["lines"] if line["item"] in ("day_ahead_energy", "real_time_energy")
            ]
            assert sum(float(line["quantity"]) for line in billed) == pytest.approx(50)
            assert Decimal(home["bill"]) > 0


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ('wholesale = "prices.csv"', "no price for the interval from 2026-01-15T02:00"),
        ("time_limit_seconds = 1e-9", "time"),
    ],
)
def test_a_day_that_cannot_be_cleared_gets_the_marked_ordinary_tariff(tmp_path, setting, cause):
    (tmp_path / "prices.csv").write_text("time,price\n2026-01-15T00:00Z,-0.02\n2026-01-15T01:00Z,0.1\n")
    site, published = load_site(write_site(tmp_path, cars(), tables=f"{NODAL}[nodal]\n{setting}")), []

    async def announce(day_ahead):
        published.append(day_ahead)

    asyncio.run(PlayedPricing(site, NOON, announce).open(datetime(2026, 1, 15, tzinfo=UTC)))
    assert cause in published[0].fallback
    assert published[0].plans is None
    assert (published[0].price == 0.25).all()


def test_the_stores_usage_equals_a_tally_of_the_same_readings(tmp_path, database_url):
    site, rng = load_site(write_site(tmp_path, cars(4), timezone="Asia/Kathmandu")), np.random.default_rng(0)
    survey, zone = site.survey, site.settings.zone
    tally, snapshots = UsageTally(survey, zone), []
    for cycle in range(200):
        draws = {f"h{home}.ev": (rng.random(), rng.choice([0.5, np.nan])) for home in (1, 2, 3)} | {
            "h4.ev": np.nan
        }
        snapshots.append(snapshot(survey, NOON + 2 * cycle * CYCLE, draws, silent=["h2"] * (cycle % 5 == 0)))
        snapshots[-1].kw[3] = 2.0
        tally.add_snapshot(snapshots[-1])
    now = NOON + 400 * CYCLE

    async def from_store():
        async with (
            open_database(database_url) as database,
            start_run(database, RunKind.REPLAY, site.settings, survey) as run,
        ):
            async with database.transaction() as connection:
                await write_readings(
                    connection, [row for each in snapshots for row in ReadingRows(run.id, survey).build(each)]
                )
            return await read_usage(database, run.id, survey, zone, now)

    stored, tallied = asyncio.run(from_store()), tally.usage(now.astimezone(zone).date())
    assert np.nanmean(stored.base_kw[:, 3]) == 2
    for name, column in vars(tallied).items():
        np.testing.assert_allclose(getattr(stored, name), column)
