"""The live daemon under the external clock, as a real process."""

from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from feederd.model.days import day_bounds, format_utc
from tests.command_line import feederd
from tests.live import Daemon, charging
from tests.streets import CYCLE, NOON, cars, write_site

LEAD = CYCLE / 2
pytestmark = pytest.mark.usefixtures("own_database")


@pytest.fixture
def site(tmp_path):
    return write_site(tmp_path, cars())


def run_cycle(daemon, cycle, **readings):
    """Report, let the cycle be decided and dispatched, and return its commands."""
    daemon.post(charging(cycle, **readings))
    daemon.clock(cycle + LEAD)
    return [command for command in daemon.commands() if command["start"] == format_utc(cycle + LEAD)]


def test_commands_are_stored_at_t_and_dispatched_only_at_t_plus_2(site, database_url):
    with Daemon(site, "--clock", "external", env={"FEEDERD_DATABASE_URL": database_url}) as daemon:
        daemon.clock(NOON - LEAD)
        daemon.post(charging(NOON))
        daemon.clock(NOON + LEAD - timedelta(seconds=1))
        assert daemon.commands() == []
        daemon.clock(NOON + LEAD)
        assert [(each["seq"], each["start"], each["until"]) for each in daemon.commands()] == [
            (seq, "2026-01-15T12:02:00Z", "2026-01-15T12:06:00Z") for seq in (1, 2, 3)
        ]
        assert 'feederd_commands_total{action="off",site="street"} 3.0' in daemon.http.get("/metrics").text

        # Readings that come just after their cycle began are still in time.
        daemon.clock(NOON + CYCLE)
        assert len(run_cycle(daemon, NOON + CYCLE, held={"h4", "h5", "h6"})) == 3

        # The clock and the holds survive a restart, and no cycle runs twice.
        assert daemon.stop() == 0
        daemon.start()
        assert daemon.http.post("/v1/clock", json={"now": format_utc(NOON)}).status_code == 409
        assert len(run_cycle(daemon, NOON + 2 * CYCLE, held={"h4", "h5", "h6"})) == 3

        # With the meters gone, the leases lapse.
        daemon.clock(NOON + timedelta(hours=1))
        assert len(daemon.commands()) == 9
    assert "cannot mix" in feederd("run", site, "--listen", "127.0.0.1:0", status=2, env=daemon.env).stderr


def test_a_shadow_decides_but_sends_and_pays_nothing(site):
    evening = NOON.replace(hour=23, minute=52)
    with Daemon(site, "--clock", "external", "--shadow") as daemon:
        daemon.clock(evening - LEAD)
        assert run_cycle(daemon, evening) == []
        assert "feederd_transformer_load" in daemon.http.get("/metrics").text
        assert "shadow" in daemon.http.get("/v1/explain?home=h6&at=23:55").text
        daemon.post(charging(evening + CYCLE, held={"h4", "h5", "h6"}))
        daemon.clock(evening + timedelta(hours=1))
        assert daemon.get("/v1/statements", day="2026-01-15")["total_reward"] == "0.00"


@pytest.mark.parametrize(("day", "hours"), [(date(2026, 3, 29), 23), (date(2026, 10, 25), 25)])
def test_a_day_on_which_the_clocks_change_is_billed_whole(tmp_path, day, hours):
    start, end = day_bounds(day, ZoneInfo("Europe/London"))
    with Daemon(write_site(tmp_path, cars(), timezone="Europe/London"), "--clock", "external") as daemon:
        daemon.clock(end)
        for half_hour in range(-2, 2 * hours + 1):
            daemon.post(charging(start + half_hour * timedelta(minutes=30), kw=1))
        daemon.clock(end + timedelta(minutes=29))
        assert not daemon.http.get("/v1/statements", params={"day": day}).is_success
        daemon.clock(end + timedelta(minutes=30))
        bills = {home["bill"] for home in daemon.get("/v1/statements", day=day)["homes"]}
        assert bills == {f"{2 * hours * 0.25:.2f}"}


def test_a_late_reading_corrects_a_settled_day_at_that_days_tariff(site):
    midnight = datetime(2026, 1, 16, tzinfo=UTC)
    with Daemon(site, "--clock", "external") as daemon:
        daemon.clock(midnight)
        daemon.post(charging(NOON))
        daemon.clock(midnight + timedelta(minutes=30))
        assert Decimal(daemon.get("/v1/statements", day="2026-01-15")["homes"][0]["bill"]) == 1
        site.write_text(site.read_text() + "[tariff]\nprice_per_kwh = 9\n")
        daemon.clock(midnight + timedelta(minutes=31))
        daemon.post(charging(NOON - timedelta(hours=2)))
        daemon.clock(midnight + timedelta(minutes=45))
        assert Decimal(daemon.get("/v1/statements", day="2026-01-15")["homes"][0]["bill"]) == 2


def test_a_changed_site_is_taken_up_or_refused_whole(site, tmp_path):
    with Daemon(site, "--clock", "external") as daemon:
        daemon.clock(NOON - LEAD)
        held = {command["home"] for command in run_cycle(daemon, NOON)}

        write_site(tmp_path, [*cars(), "h1,tank,kettle,2"], limit_kva=100)
        assert len(run_cycle(daemon, NOON + CYCLE, held=held)) == 3
        assert "kettle" in daemon.http.get("/v1/status").text

        # The homes that are held are still known to be, though the survey's rows have moved.
        write_site(tmp_path, ["h1,pump,pool_pump,1", *cars()], limit_kva=38)
        assert len(run_cycle(daemon, NOON + 2 * CYCLE, held=held)) == 2
        assert "site_refused" not in daemon.http.get("/v1/status").text
