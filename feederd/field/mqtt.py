"""The devices' side of MQTT, for all of a site's homes on one connection."""

import secrets
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import TypeVar, cast

import msgspec
from paho.mqtt.client import MQTTMessage

from feederd.feeds.mqtt.broker import Broker
from feederd.feeds.mqtt.connection import BrokerError, Connection, Session
from feederd.feeds.mqtt.topics import Channel, build_filter, build_topic
from feederd.model.command import MAX_LEASE, Command

ANSWER_TIMEOUT_S = 15.0
PATIENCE_S = 120.0
RETRY_S = 0.5

_Answer = TypeVar("_Answer")


class MqttLink:
    """Fails at once if the broker is absent at the start, and later rides out an outage of PATIENCE_S."""

    def __init__(self, broker: Broker, site: str) -> None:
        self._broker, self._site = broker, site
        self._session = Session(
            f"feederd-field-{secrets.token_hex(8)}",
            [build_filter(site, Channel.COMMANDS)],
            int(MAX_LEASE.total_seconds()),
        )
        self._latest_seq: dict[tuple[str, str], int] = {}
        self._new: list[Command] = []
        self._connect()
        try:
            self._wait_for(self._connection.ready)
        except BrokerError:
            self.close()
            raise

    def send_readings(self, readings: Sequence[dict[str, object]]) -> None:
        """Return once the broker has them all."""
        self._send(Channel.READINGS, [(str(reading["home"]), reading) for reading in readings])

    def receive_commands(self) -> list[Command]:
        """Those new since the last call. The daemon may repeat a command, so devices go by seq."""
        self._collect()
        if self._connection.ended.done() and time.monotonic() - self._connected_at_s > RETRY_S:
            self._connect()
        commands, self._new = self._new, []
        return commands

    def acknowledge(self, commands: Sequence[Command]) -> None:
        self._send(Channel.ACKS, [(each.home, {"seq": each.seq, "accepted": True}) for each in commands])

    def close(self) -> None:
        self._connection.close(end_session=True)
        wait([self._connection.ended], timeout=1)

    def _connect(self) -> None:
        """Whatever the last connection left unacknowledged, the broker sends again."""
        self._arrived: deque[MQTTMessage] = deque()
        self._connection = Connection(self._broker, self._session, self._arrived.append)
        self._connected_at_s = time.monotonic()

    def _collect(self) -> None:
        while self._arrived:
            message = self._arrived.popleft()
            self._connection.acknowledge(message.mid, message.qos)
            try:
                command = msgspec.json.decode(message.payload, type=Command)
            except (ValueError, RecursionError):
                continue  # as a device would: it stays as it is
            key = command.home, command.appliance
            if command.seq is not None and command.seq > self._latest_seq.get(key, 0):
                self._latest_seq[key] = command.seq
                self._new.append(command)

    def _send(self, channel: Channel, items: Sequence[tuple[str, object]]) -> None:
        unsent = deque(
            (build_topic(self._site, channel, home), msgspec.json.encode(item)) for home, item in items
        )
        give_up_s = time.monotonic() + PATIENCE_S
        while unsent:
            try:
                refusal = self._publish(unsent)
            except BrokerError:
                if time.monotonic() > give_up_s:
                    raise
                self._connection.close()
                self._collect()
                time.sleep(RETRY_S)
                self._connect()
                continue
            if refusal is not None:
                raise BrokerError(f"the broker {self._broker} refused {unsent[0][0]}: {refusal}")

    def _publish(self, unsent: deque[tuple[str, bytes]]) -> str | None:
        """Remove each message that the broker takes. Stop at one that it refuses, and give its reason."""
        self._wait_for(self._connection.ready)
        answers: deque[Future[str | None]] = deque()
        while unsent:
            while len(answers) < min(self._connection.window, len(unsent)):
                answers.append(self._connection.publish(*unsent[len(answers)]))
            if refusal := self._wait_for(answers.popleft()):
                return refusal
            unsent.popleft()
        return None

    def _wait_for(self, answer: Future[_Answer]) -> _Answer:
        ended = self._connection.ended
        wait((cast(Future[object], answer), cast(Future[object], ended)), ANSWER_TIMEOUT_S, FIRST_COMPLETED)
        if answer.done():
            return answer.result()
        cause = ended.result() if ended.done() else f"it did not answer in {ANSWER_TIMEOUT_S:g} s"
        raise BrokerError(f"no service from the broker {self._broker}: {cause}")
