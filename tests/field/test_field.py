"""`feederd field` against `feederd run`, each in its own process."""

import json
import signal
import subprocess
from datetime import UTC, datetime, timedelta

import pytest

from tests.command_line import FEEDERD, feederd, feederd_json
from tests.conftest import fresh_database
from tests.field.sites import EVENING, write_busy_street, write_suburb
from tests.live import Daemon, wait_until
from tests.mosquitto import Mosquitto


def run_external(site, url, *arguments):
    return Daemon(site, "--clock", "external", *arguments, env={"FEEDERD_DATABASE_URL": url})


def write_evening(folder):
    """Two hours in which every car charges."""
    rows = ["time,home,appliance,kw"]
    for minute in range(0, 120, 30):
        time = (EVENING + timedelta(minutes=minute)).isoformat()
        for number in range(1, 7):
            rows += [f"{time},h{number},,8", f"{time},h{number},ev,7"]
    (folder / "evening.csv").write_text("\n".join(rows) + "\n")
    return folder / "evening.csv"


def test_the_papers_policy_clears_the_demos_evening_over_http(tmp_path, plain_url):
    site = write_suburb(tmp_path)
    with run_external(site, plain_url) as daemon:
        result = feederd_json("field", site, "--start", "2026-01-14T15:00", "--hours", 9, env=daemon.env)
        commands = daemon.commands()
        assert daemon.get("/v1/status")["readings"] == result["readings"] == 120 * 9 * 15
        statement = feederd_json("statement", "--day", "2026-01-14", env=daemon.env)
    before, after = result["uncontrolled"], result["controlled"]
    assert before["overload_kvah"] > 50
    assert after["overload_kvah"] <= 0.35 * before["overload_kvah"]
    assert len(commands) >= after["commands"] > 100
    assert {datetime.fromisoformat(command["start"]).timestamp() % 240 for command in commands} == {120}
    assert float(statement["total_reward"]) > 0


def test_a_recording_gives_the_same_figures_over_http_over_mqtt_and_in_a_replay(tmp_path, plain_server):
    site, evening = write_busy_street(tmp_path), write_evening(tmp_path)
    with fresh_database(plain_server) as url, run_external(site, url) as daemon:
        over_http = feederd_json("field", site, evening, env=daemon.env)
        replayed = feederd_json("replay", site, evening, env=daemon.env)
    with (
        Mosquitto(tls=True, passwords={"street": "pass word"}) as broker,
        fresh_database(plain_server) as url,
    ):
        options = ("--mqtt", broker.url, "--mqtt-ca", broker.ca)
        with run_external(site, url, *options) as daemon:
            over_mqtt = feederd_json("field", site, evening, *options, env=daemon.env)
        assert "feederd-field-" in broker.log
    assert over_http["controlled"]["commands"] > 0
    assert over_mqtt["readings"] == over_http["readings"]
    for outcome in ("uncontrolled", "controlled"):
        assert over_mqtt[outcome] == pytest.approx(over_http[outcome], rel=1e-9)
        assert over_http[outcome] == pytest.approx(replayed[outcome])


def test_a_field_keeps_to_its_own_site_and_carries_on_from_the_daemons_clock(tmp_path, plain_url):
    site = write_busy_street(tmp_path)
    other = site.with_name("other.toml")
    other.write_text(site.read_text().replace('"street"', '"other"'))
    with run_external(site, plain_url) as daemon:
        assert "the daemon runs 'street'" in feederd("field", other, env=daemon.env, status=2).stderr
        assert daemon.get("/v1/status")["readings"] == 0
        assert daemon.get("/v1/clock")["now"] is None

        daemon.clock(EVENING)
        printed = feederd("field", other, "--force", "--hours", 0.2, env=daemon.env).stdout
        assert daemon.get("/v1/status")["readings"] == 18
    assert "14 Jan 2026, 18:05 to 14 Jan 2026, 18:17: 18 readings sent" in printed
    assert "Overload energy" in printed


def test_in_real_time_a_recording_is_played_today_until_ctrl_c(tmp_path, plain_url):
    site = write_busy_street(tmp_path, "cycle_seconds = 2")
    rows = [f"2013-01-0{day}T00:00Z,h{number},8" for day in (1, 2, 3) for number in range(1, 7)]
    rows = [row.replace("T00", f"T{hour:02}") for row in rows for hour in range(24)]
    (tmp_path / "old.csv").write_text("\n".join(["time,home,kw", *rows]))
    with Daemon(site, env={"FEEDERD_DATABASE_URL": plain_url}) as daemon:
        command = [*FEEDERD, "field", site, tmp_path / "old.csv", "--json"]
        with subprocess.Popen(command, env=daemon.env, stdout=subprocess.PIPE) as field:
            try:
                wait_until(lambda: field.poll() is not None or daemon.get("/v1/status")["readings"] >= 12)
            finally:
                field.send_signal(signal.SIGINT)
            result = json.loads(field.communicate(timeout=60)[0])
        assert field.returncode == 0
        assert daemon.get("/v1/status")["readings"] == result["readings"] >= 12
    assert abs(datetime.fromisoformat(result["start"]) - datetime.now(UTC)) < timedelta(minutes=5)
    assert result["uncontrolled"]["peak_kva"] > 48
