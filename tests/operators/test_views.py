"""Status, explanations and statements."""

import json
import signal
import subprocess
from decimal import Decimal

import pytest

from tests.command_line import FEEDERD, feederd, feederd_json
from tests.live import Daemon, charging
from tests.operators.desk import Desk, homes
from tests.streets import NOON, cars, write_site


def test_status_follows_the_transformer(desk):
    def state():
        return desk.daemon.get("/v1/status")["transformers"]["tx"]["state"]

    before = desk.daemon.get("/v1/status")["readings"]
    desk.cycle(0, kw=2)
    assert state() == "normal"
    held = homes(desk.cycle(4))
    status = desk.cli_json("status")
    assert status["readings"] == before + 12
    assert status["transformers"]["tx"]["state"] == "overloaded"
    assert status["transformers"]["tx"]["kva"] == pytest.approx(48 / 0.95, rel=0.02)
    assert (desk.minute(status["clock"]), desk.minute(status["last_cycle"])) == (6, 4)
    assert (status["leader"], status["shadow"], status["broker"]) == (True, False, None)
    assert {each["home"] for each in status["held"]} == held
    desk.cycle(8)
    assert state() == "holding"
    desk.go(18)
    assert state() == "silent"
    shown = desk.cli("status", "--feeders").stdout
    assert "silent_meters" in shown
    assert "tx/h1" in shown


def test_watch_prints_each_look_until_interrupted(desk):
    command = [*FEEDERD, "status", "--watch", "--interval", "0.1", "--json"]
    with subprocess.Popen(
        command, env=desk.daemon.env, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as watch:
        try:
            looks = (desk.minute(json.loads(line)["clock"]) for line in watch.stdout)
            assert next(looks) == -1
            desk.go(1)
            assert 1 in looks
            watch.send_signal(signal.SIGINT)
            assert b"Traceback" not in watch.communicate(timeout=30)[1]
        finally:
            watch.kill()
    assert watch.returncode == 130


@pytest.fixture
def late_desk(tmp_path):
    with Daemon(write_site(tmp_path, cars()), "--clock", "external") as daemon:
        yield Desk(daemon, NOON.replace(hour=23, minute=40))


def test_explain_says_why_and_then_what_it_earned(late_desk):
    desk = late_desk
    first = desk.cycle(0)
    held, home = homes(first), first[0]["home"]
    desk.http.post(
        "/v1/acknowledgements", json=[{"seq": first[0]["seq"], "accepted": True}]
    ).raise_for_status()
    desk.cycle(4)
    desk.cycle(8, kw=0)
    early = desk.cli("explain", "--home", home, "--appliance", "ev", "--at", "23:43").stdout
    for words in (
        "was held at",
        "from 23:42 to 23:46",
        "limit of 30 kVA",
        "priority",
        "accepted",
        "not settled yet",
    ):
        assert words in early
    idle = desk.explain(min({f"h{number}" for number in range(1, 7)} - held), 3)
    assert idle["finding"] == "no_command"
    assert "drawing 7.0 kW" in idle["sentences"][1]

    day = desk.start.date()
    assert "not among" in desk.cli("statement", "--day", day, status=2).stderr
    desk.go(80)
    assert "no reading" in desk.explain(home, 18)["sentences"][1]
    earnings = desk.explain(home, 3)["earnings"]
    assert (earnings["verdict"], earnings["shifted_kwh"]) == (
        "confirmed",
        pytest.approx(7 * 4 / 60, abs=1e-4),
    )
    statement = desk.cli_json("statement", "--day", day)
    (line,) = (each for each in statement["homes"] if each["home"] == home)
    assert earnings["home_reward"] == earnings["day_reward"] == line["reward"]
    assert 0 < Decimal(earnings["reward"]) <= Decimal(line["reward"])

    stored = ("--run", statement["run"])
    assert desk.cli_json("statement", "--day", day, *stored) == statement
    for form in ([], ["--csv"]):
        direct = desk.cli("statement", "--day", day, *form, *stored).stdout
        assert desk.cli("statement", "--day", day, *form).stdout == direct
    asked = ("explain", "--home", home, "--appliance", "ev", "--at", f"{day} 23:43")
    assert desk.cli_json(*asked, *stored) == desk.cli_json(*asked)


def test_a_new_shadow_daemon_waits_for_its_clock_and_sends_nothing(tmp_path):
    with Daemon(write_site(tmp_path, cars()), "--clock", "external", "--shadow") as daemon:
        status = feederd_json("status", env=daemon.env)
        assert (status["readings"], status["clock"], status["shadow"]) == (0, None, True)
        assert status["transformers"]["tx"]["state"] == "unknown"
        asked = ("override", "add", "--home", "h1", "--for", "1h", "--reason", "early")
        assert "clock is not set" in feederd(*asked, env=daemon.env, status=2).stderr
        desk = Desk(daemon, NOON)
        assert desk.cycle(0) == []
        found = [desk.explain(f"h{number}", 2) for number in range(1, 7)]
        assert sorted(each["finding"] for each in found) == ["no_command"] * 3 + ["shadow"] * 3


def test_explain_reads_a_replay_from_the_database(tmp_path):
    rows = ["time,home,appliance,kw"]
    for minute in range(0, 60, 4):
        kw = 7 if minute < 8 else 0
        for reading in charging(NOON.replace(minute=minute)):
            rows += [f"{reading['time']},{reading['home']},{part}" for part in (f",{1 + kw}", f"ev,{kw}")]
    (tmp_path / "readings.csv").write_text("\n".join(rows))
    feederd("replay", write_site(tmp_path, cars()), tmp_path / "readings.csv")
    (only,) = feederd_json("explain", "--run", 1, "--home", "H6", "--at", "12:03")["appliances"]
    assert only["finding"] == "held"
    assert only["command"]["reason"]["where"] == "tx"
    assert only["earnings"]["verdict"] == "confirmed"
    assert (
        "did you mean 'h6'"
        in feederd("explain", "--run", 1, "--home", "h66", "--at", "12:03", status=2).stderr
    )
