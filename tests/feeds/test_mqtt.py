"""A real daemon on a real Mosquitto."""

import asyncio
import json
import re
import subprocess
import time
from contextlib import ExitStack
from datetime import datetime, timedelta
from pathlib import Path
from urllib.parse import urlsplit

import asyncpg
import pytest
from prometheus_client.parser import text_string_to_metric_families

from feederd.feeds.mqtt.connection import RECEIVE_MAXIMUM
from feederd.feeds.mqtt.inbox import MAX_MESSAGE_BYTES, MAX_MESSAGE_ITEMS
from feederd.model.days import format_utc
from tests.command_line import FEEDERD
from tests.conftest import execute
from tests.live import Daemon, charging, wait_until
from tests.mosquitto import Device, Mosquitto
from tests.streets import CYCLE, NOON, cars, write_site

PASSWORDS = {"feederd": "hunter2/@#", **{f"h{number}": f"pass{number}" for number in range(1, 7)}}
MINUTE = timedelta(minutes=1)


def documented_acl():
    page = (Path(__file__).parents[2] / "docs" / "mqtt.md").read_text()
    return re.search(r"```\n(user feederd\n.*?)```", page, re.DOTALL)[1]


@pytest.fixture
def daemon_on(tmp_path, plain_url):
    """Makes a daemon for six cars on a transformer that can carry three."""
    site = write_site(tmp_path, cars(), tables='[control]\npolicy = "paper"')

    def make(broker, *arguments):
        env = {"FEEDERD_DATABASE_URL": plain_url, "FEEDERD_MQTT_URL": broker.url}
        trust = ["--mqtt-ca", broker.ca] if broker.ca else []
        return Daemon(site, "--clock", "external", *trust, *arguments, env=env)

    return make


def fetch(url, query):
    async def run():
        connection = await asyncpg.connect(url)
        try:
            return [tuple(row) for row in await connection.fetch(query)]
        finally:
            await connection.close()

    return asyncio.run(run())


def wait_for_readings(url, count):
    wait_until(lambda: fetch(url, "SELECT count(*) FROM readings") == [(count,)])


def wait_for_connections(daemon, count):
    wait_until(lambda: daemon.log.count("connected to the broker") >= count)


def troubles(daemon):
    families = text_string_to_metric_families(daemon.http.get("/metrics").text)
    samples = [each for family in families for each in family.samples]
    return {each.labels["kind"]: each.value for each in samples if each.name == "feederd_mqtt_troubles_total"}


def publish_readings(device, readings):
    for reading in readings:
        device.publish(f"feederd/street/readings/{reading['home']}", json.dumps(reading))


def past_readings(first, count):
    """Messages from h1, a second apart, going back from noon."""
    times = [NOON - timedelta(seconds=number) for number in range(first, first + count)]
    return [json.dumps({"home": "h1", "time": format_utc(each), "kw": 1}) for each in times]


def seconds_left(command, now):
    return (datetime.fromisoformat(command["until"]) - now).total_seconds()


def test_homes_are_heard_and_commanded_over_tls_under_the_documented_access_rules(daemon_on, plain_url):
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(tls=True, passwords=PASSWORDS, acl=documented_acl()))
        daemon = stack.enter_context(daemon_on(broker))
        homes = {home: stack.enter_context(Device(broker, user=home)) for home in list(PASSWORDS)[1:]}
        daemon.clock(NOON - MINUTE)
        wait_for_connections(daemon, 1)
        for reading in charging(NOON):
            publish_readings(homes[reading["home"]], [reading])
        wait_for_readings(plain_url, 6)
        daemon.clock(NOON + CYCLE / 2)

        commands = daemon.commands()
        assert len(commands) >= 3
        for command in commands:
            [message] = homes[command["home"]].hear()
            assert (message.topic, message.qos) == (f"feederd/street/commands/{command['home']}", 1)
            assert json.loads(message.payload) == command
            assert (
                0 <= seconds_left(command, NOON + CYCLE / 2) - message.properties.MessageExpiryInterval < 30
            )

        first, second = commands[:2]
        answers = [{"seq": first["seq"], "accepted": False}, {"seq": second["seq"], "accepted": True}]
        homes[first["home"]].publish(f"feederd/street/acks/{first['home']}", json.dumps(answers))
        stored = wait_until(lambda: fetch(plain_url, "SELECT seq, accepted FROM acknowledgements"))
        assert stored == [(first["seq"], False)]  # the other command was not that home's

        with Device(broker, user=first["home"]) as latecomer:
            time.sleep(0.2)
            assert latecomer.heard.empty()  # nothing is retained
        assert daemon.stop() == 0
        assert "hunter2" not in daemon.log


def test_bad_messages_are_counted_and_block_nothing(daemon_on, plain_url):
    mine, theirs = charging(NOON)[:2]
    not_finite = mine | {"time": format_utc(NOON - CYCLE), "kw": float("nan")}
    malformed = [b"", b"\xff\xfe\xfd", b"7", b"[" * 100_000, *[b"{oops"] * RECEIVE_MAXIMUM]
    oversized = [b" " * (MAX_MESSAGE_BYTES + 1), json.dumps([0] * (MAX_MESSAGE_ITEMS + 1))]
    with Mosquitto() as broker, daemon_on(broker) as daemon, Device(broker) as device:
        daemon.clock(NOON)
        wait_for_connections(daemon, 1)
        device.publish("feederd/street/readings/%ff", json.dumps(mine))
        device.publish(
            "feederd/street/readings/H1", *malformed, *oversized, json.dumps([not_finite, theirs, mine])
        )
        wait_until(lambda: troubles(daemon)["rejected"] == 2)
        assert fetch(plain_url, "SELECT home, time FROM readings") == [("h1", NOON)]
        counts = troubles(daemon)
        assert (counts["malformed"], counts["oversized"]) == (len(malformed) + 1, len(oversized))
        assert daemon.log.count("discarded a message") == 2


def test_no_reading_is_lost_to_a_kill_or_a_broker_restart_or_a_database_outage(
    daemon_on, plain_url, plain_server
):
    topic, backlog = "feederd/street/readings/h1", RECEIVE_MAXIMUM + 200
    database = urlsplit(plain_url).path[1:]
    with Mosquitto(settings="log_type all") as broker, daemon_on(broker) as daemon:
        daemon.clock(NOON)
        wait_for_connections(daemon, 1)
        with Device(broker) as device:
            device.publish(topic, *past_readings(0, 500))
            daemon.kill()  # with some stored, some in hand and some not yet delivered
            device.publish(topic, *past_readings(500, backlog))
        broker.stop()
        daemon.start()
        wait_until(lambda: troubles(daemon)["connection"])
        broker.start()
        wait_for_readings(plain_url, 500 + backlog)

        def acknowledged():
            return broker.log.rpartition(" running\n")[2].count("Received PUBACK from feederd:street")

        wait_until(lambda: acknowledged() == broker.log.rpartition(" running\n")[2].count("Sending PUBLISH"))
        before = acknowledged()
        assert before >= backlog
        execute(plain_server, f"ALTER DATABASE {database} ALLOW_CONNECTIONS false")
        execute(
            plain_server,
            f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '{database}'",
        )
        with Device(broker) as device:
            device.publish(topic, *past_readings(500 + backlog, backlog))
        time.sleep(1.5)
        assert acknowledged() == before
        execute(plain_server, f"ALTER DATABASE {database} ALLOW_CONNECTIONS true")
        wait_for_readings(plain_url, 500 + 2 * backlog)
        assert fetch(plain_url, "SELECT sum(readings) FROM live_days") == [(500 + 2 * backlog,)]


def test_after_an_outage_only_commands_in_force_are_published_with_the_time_they_have_left(daemon_on):
    def run_cycle(cycle):
        daemon.clock(cycle - MINUTE)
        daemon.post(charging(cycle))
        daemon.clock(cycle + CYCLE / 2)

    with Mosquitto() as broker, daemon_on(broker) as daemon:
        wait_for_connections(daemon, 1)
        broker.stop()
        run_cycle(NOON)
        ended = daemon.commands()
        later = NOON + 4 * CYCLE
        run_cycle(later)
        in_force = daemon.commands(after=ended[-1]["seq"])
        assert in_force
        now = later + CYCLE / 2 + MINUTE
        daemon.clock(now)
        daemon.kill()

        broker.start()
        with Device(broker) as device:
            daemon.start()
            messages = device.hear(len(in_force))
            assert [json.loads(each.payload) for each in messages] == in_force
            for message, command in zip(messages, in_force, strict=True):
                assert 0 < message.properties.MessageExpiryInterval <= seconds_left(command, now)

            held = in_force[0]
            exempt = ["override", "add", "--home", held["home"], "--for", "1h", "--reason", "a guest"]
            subprocess.run([*FEEDERD, *exempt], env=daemon.env, check=True)
            [message] = device.hear()
            release = json.loads(message.payload)
            assert (release["home"], release["action"]) == (held["home"], "release")
            assert 0 <= seconds_left(held, now) - message.properties.MessageExpiryInterval < 30


def test_a_shadow_hears_the_same_readings_and_publishes_nothing(daemon_on, plain_url):
    with Mosquitto() as broker, daemon_on(broker, "--shadow") as daemon, Device(broker) as device:
        daemon.clock(NOON - MINUTE)
        wait_for_connections(daemon, 1)
        publish_readings(device, charging(NOON))
        wait_for_readings(plain_url, 6)
        daemon.clock(NOON + CYCLE / 2)
        assert fetch(plain_url, "SELECT DISTINCT status FROM commands") == [("shadow",)]
        daemon.stop()
        device.publish("feederd/street/commands/h1", b"the end")
        assert device.hear()[0].payload == b"the end"
        assert "as feederd:street:shadow" in broker.log
