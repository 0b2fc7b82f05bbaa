"""Makes a link through a broker keep step with an external clock."""

import time
from collections.abc import Callable, Sequence

from feederd.feeds.mqtt.publisher import Leases
from feederd.field.http import HttpLink
from feederd.field.link import Link
from feederd.field.remote import Remote
from feederd.model.command import Command
from feederd.model.errors import FeederdError, InputError

_POLL_S = 0.01


class Lockstep:
    """A broker accepts a message before it delivers it, so HTTP is asked whether each hop has landed.

    The readings and commands themselves still travel only through the broker.
    """

    def __init__(self, link: Link, remote: Remote) -> None:
        self._link, self._remote = link, remote
        self._outbox = HttpLink(remote)
        self._outbox.receive_commands()
        self._leases = Leases()
        self._stored = remote.read_status().readings

    def send_readings(self, readings: Sequence[dict[str, object]]) -> None:
        self._link.send_readings(readings)
        wanted = self._stored + len(readings)

        def count_missing() -> int:
            self._stored = self._remote.read_status().readings
            return wanted - self._stored

        _wait(self._remote, count_missing, "{} readings were rejected, or the daemon uses another broker")

    def receive_commands(self) -> list[Command]:
        dispatched = self._outbox.receive_commands()
        now = self._remote.read_clock().now if dispatched else None
        if now is None:
            return []
        # The daemon publishes only what a device still needs, with an expiry in whole seconds.
        due = self._leases.select_due(dispatched, now)
        wanted = {command.seq for command, deadline in due if (deadline - now).total_seconds() > 1}
        arrived: dict[int | None, Command] = {}

        def count_missing() -> int:
            arrived.update((command.seq, command) for command in self._link.receive_commands())
            return len(wanted - arrived.keys())

        _wait(self._remote, count_missing, "{} commands did not come through the broker")
        return [arrived[command.seq] for command in dispatched if command.seq in arrived]

    def acknowledge(self, commands: Sequence[Command]) -> None:
        self._link.acknowledge(commands)

    def close(self) -> None:
        self._link.close()


def await_broker(remote: Remote) -> None:
    """What is published before the daemon's first subscription is lost. A standby cannot tell."""

    def count_missing() -> int:
        status = remote.read_status()
        if status.leader and status.broker is None:
            raise InputError.at("--mqtt", "the daemon uses no broker; run it with the same --mqtt")
        return int(status.leader and not status.broker)

    _wait(remote, count_missing, "the daemon is not connected to its broker")


def _wait(remote: Remote, count_missing: Callable[[], int], complaint: str) -> None:
    """`complaint` may have a {} for how many are still missing."""
    give_up_at = time.monotonic() + remote.patience_s
    while (missing := count_missing()) > 0:
        if time.monotonic() > give_up_at:
            raise FeederdError(f"gave up after {remote.patience_s:g} s: {complaint.format(missing)}")
        time.sleep(_POLL_S)
