"""The devices' side against a real Mosquitto, and with it the connection that the daemon uses too."""

import json
import time
from contextlib import closing

import msgspec
import pytest

from feederd.feeds.mqtt import Broker
from feederd.feeds.mqtt.connection import BrokerError
from feederd.field.mqtt import MqttLink
from feederd.model.command import Action, Command
from tests.mosquitto import PATIENCE_S, Device, Mosquitto, free_port
from tests.streets import CYCLE, NOON


def lease(seq):
    return Command(seq=seq, home="h1", appliance="ev", action=Action.OFF, start=NOON, until=NOON + CYCLE)


def receive(link, count):
    commands, deadline = [], time.monotonic() + PATIENCE_S
    while len(commands) < count and time.monotonic() < deadline:
        commands += link.receive_commands()
        time.sleep(0.01)
    return commands


def test_readings_and_acknowledgements_go_to_each_homes_topic():
    readings = [{"home": "flat 2/b", "kw": number} for number in range(300)]
    with (
        Mosquitto() as broker,
        Device(broker, "feederd/#") as watcher,
        closing(MqttLink(Broker.parse(broker.url), "a+b")) as link,
    ):
        link.send_readings(readings)
        link.acknowledge([lease(7)])
        heard = [(each.topic, json.loads(each.payload)) for each in watcher.hear(301)]
    assert heard[:-1] == [("feederd/a%2Bb/readings/flat%202%2Fb", reading) for reading in readings]
    assert heard[-1] == ("feederd/a%2Bb/acks/h1", {"seq": 7, "accepted": True})


def test_each_command_is_received_once_across_a_broker_restart():
    topic, encode = "feederd/street/commands/h1", msgspec.json.encode
    with Mosquitto() as broker, closing(MqttLink(Broker.parse(broker.url), "street")) as link:
        with Device(broker) as sender:
            sender.publish(topic, encode(lease(1)), b"junk", encode(lease(1)), encode(lease(2)))
        assert receive(link, 2) == [lease(1), lease(2)]
        broker.restart()
        with Device(broker) as sender:
            sender.publish(topic, encode(lease(2)), encode(lease(3)))
        assert receive(link, 1) == [lease(3)]


def test_sending_rides_out_a_broker_restart():
    with Mosquitto() as broker, closing(MqttLink(Broker.parse(broker.url), "street")) as link:
        broker.restart()
        with Device(broker, "feederd/#") as watcher:
            link.send_readings([{"home": "h1", "kw": 1}])
            assert json.loads(watcher.hear()[0].payload) == {"home": "h1", "kw": 1}


def test_each_refusal_names_its_cause_and_no_password():
    with Mosquitto(tls=True, passwords={"me": "hunter2"}, acl="user me\ntopic read #\n") as broker:
        for url, ca, cause in [
            (broker.url, None, "certificate verify failed"),
            (broker.url.replace("127.0.0.1", "localhost"), broker.ca, "Hostname mismatch"),
            (broker.url.replace("hunter2", "hunter3"), broker.ca, "refused the connection: Not authorized"),
            (f"mqtt://me:hunter2@127.0.0.1:{free_port()}", None, "Connection refused"),
        ]:
            with pytest.raises(BrokerError, match=cause) as raised:
                MqttLink(Broker.parse(url, ca), "street")
            assert "hunter" not in str(raised.value)
        with (
            closing(MqttLink(Broker.parse(broker.url, broker.ca), "street")) as link,
            pytest.raises(BrokerError, match="refused feederd/street/readings/h1: Not authorized"),
        ):
            link.send_readings([{"home": "h1", "kw": 1}])
