"""How the homes reach the daemon."""

from collections.abc import Sequence
from typing import Protocol

from feederd.model.command import Command


class Link(Protocol):
    """A method that cannot get through, after trying for a bounded time, raises FeederdError."""

    def send_readings(self, readings: Sequence[dict[str, object]]) -> None: ...

    def receive_commands(self) -> list[Command]:
        """Those that are new since the last call. It does not wait for any."""
        ...

    def acknowledge(self, commands: Sequence[Command]) -> None: ...

    def close(self) -> None: ...
