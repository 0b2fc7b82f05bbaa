"""The broker's address, topics, and which commands are worth publishing."""

from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub
from prometheus_client import CollectorRegistry

from feederd.feeds.mqtt import Broker
from feederd.feeds.mqtt.publisher import Leases
from feederd.feeds.mqtt.topics import Channel, build_filter, build_topic, parse_topic
from feederd.feeds.mqtt.troubles import Trouble, Troubles
from feederd.model.command import Action, Command
from feederd.model.errors import InputError
from tests.streets import NOON


@pytest.mark.parametrize(
    ("url", "address", "username", "password"),
    [
        ("mqtt://localhost", "mqtt://localhost:1883", None, None),
        (" MQTT://[::1]:99/ ", "mqtt://[::1]:99", None, None),
        (
            "mqtts://me%40work:hunter2%2F%23@Broker.example",
            "mqtts://broker.example:8883",
            "me@work",
            "hunter2/#",
        ),
    ],
)
def test_a_url_is_read_and_shown_without_its_credentials(url, address, username, password):
    broker = Broker.parse(url)
    assert (str(broker), broker.username, broker.password) == (address, username, password)
    assert "hunter2" not in repr(broker)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("mqtt://me:hunter2@broker.example", "only on loopback"),
        ("mqtt://me:hunter2@127.0.0.1.example", "only on loopback"),
        ("me:hunter2@localhost", "must start with"),
        ("https://me:hunter2@localhost", "must start with"),
        ("mqtts://me:hunter2", "host or port"),
        ("mqtts://me:hunter2/x@localhost", "percent-encoded"),
        ("mqtts://me:12#hunter2@localhost", "percent-encoded"),
        ("mqtts://me:x@hunter2@localhost", "percent-encoded"),
        ("mqtts://me:[hunter2]@localhost:99999", "host or port"),
        ("mqtts://me:hunter2@", "needs a host"),
        ("mqtts://me:hunter\n2@localhost", "cannot be printed"),
    ],
)
def test_a_bad_url_is_refused_without_being_quoted(url, cause):
    with pytest.raises(InputError, match=cause) as raised:
        Broker.parse(url)
    assert "hunter" not in str(raised.value)


def test_a_bad_certificate_authority_is_refused(tmp_path):
    ca = tmp_path / "ca.pem"
    with pytest.raises(InputError, match=r"ca\.pem: cannot read"):
        Broker.parse("mqtts://localhost", ca)
    ca.write_text("not a certificate")
    with pytest.raises(InputError, match=r"ca\.pem: expected certificates"):
        Broker.parse("mqtts://localhost", ca)
    with pytest.raises(InputError, match="must start with mqtts"):
        Broker.parse("mqtt://localhost", ca)


names = st.text("ab2/+#%$ é", min_size=1).filter(lambda name: name == name.strip())


@given(names, names, names)
def test_any_name_stays_one_level_of_its_own_site(site, other_site, home):
    topic = build_topic(site, Channel.READINGS, home)
    assert parse_topic(site, topic) == (Channel.READINGS, home)
    assert not set(topic) & set("+#")
    assert topic_matches_sub(build_filter(site, Channel.READINGS), topic)
    assert topic_matches_sub(build_filter(other_site, Channel.READINGS), topic) == (site == other_site)


def minute(count):
    return NOON + timedelta(minutes=count)


def order(seq, action, start, until, home="h1"):
    return Command(
        seq=seq, home=home, appliance="ev", action=action, start=minute(start), until=minute(until)
    )


LEASE = order(1, Action.OFF, 0, 10)


@pytest.mark.parametrize(
    ("later", "now", "deadlines"),
    [
        pytest.param([], 9, {1: 10}, id="in force"),
        pytest.param([], 10, {}, id="ended"),
        pytest.param([order(2, Action.OFF, 4, 14)], 5, {2: 14}, id="renewed"),
        pytest.param([order(2, Action.OFF, 4, 14, "h2")], 5, {1: 10, 2: 14}, id="another home's"),
        pytest.param([order(2, Action.OFF, 2, 4)], 5, {}, id="replaced by one that ended"),
        pytest.param([order(2, Action.RELEASE, 2, 2)], 5, {2: 10}, id="released"),
        pytest.param([order(2, Action.RELEASE, 2, 2)], 10, {}, id="released, and over anyway"),
        pytest.param([order(2, Action.RELEASE, 7, 7)], 5, {1: 10, 2: 10}, id="released soon"),
    ],
)
def test_only_what_a_device_still_needs_is_due(later, now, deadlines):
    due = Leases().select_due([LEASE, *later], minute(now))
    assert [(command.seq, deadline) for command, deadline in due] == [
        (seq, minute(end)) for seq, end in deadlines.items()
    ]


def test_a_release_lasts_as_long_as_a_lease_published_earlier():
    leases, release = Leases(), order(2, Action.RELEASE, 2, 2)
    leases.select_due([LEASE], minute(0))
    assert leases.select_due([release], minute(2)) == [(release, minute(10))]


def test_every_trouble_is_counted_and_few_are_logged(caplog):
    registry = CollectorRegistry()
    troubles = Troubles(registry)
    for _ in range(50):
        troubles.note(Trouble.MALFORMED, "not JSON")
    troubles.note(Trouble.REFUSED, "not authorised")
    assert caplog.messages == ["not JSON", "not authorised"]
    assert registry.get_sample_value("feederd_mqtt_troubles_total", {"kind": "malformed"}) == 50
