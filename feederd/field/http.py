"""Homes that reach the daemon over HTTP."""

from collections.abc import Sequence

from msgspec import Struct

from feederd.field.remote import Remote
from feederd.model.command import Command

_BATCH = 5000


class _Rejection(Struct):
    index: int
    reason: str


class _Receipt(Struct):
    rejected: list[_Rejection]


class _Page(Struct):
    commands: list[Command]


class HttpLink:
    """Closing it closes `remote` too."""

    def __init__(self, remote: Remote) -> None:
        self._remote = remote
        self._last_seq = 0
        self._warned_of: set[str] = set()

    def send_readings(self, readings: Sequence[dict[str, object]]) -> None:
        self._post("/v1/readings", readings)

    def receive_commands(self) -> list[Command]:
        commands: list[Command] = []
        while page := self._remote.ask("GET", f"/v1/commands?after={self._last_seq}", _Page).commands:
            commands += page
            self._last_seq = max(command.seq or 0 for command in page)
        return commands

    def acknowledge(self, commands: Sequence[Command]) -> None:
        self._post("/v1/acknowledgements", [{"seq": command.seq, "accepted": True} for command in commands])

    def close(self) -> None:
        self._remote.close()

    def _post(self, path: str, items: Sequence[dict[str, object]]) -> None:
        for first in range(0, len(items), _BATCH):
            batch = items[first : first + _BATCH]
            rejected = self._remote.ask("POST", path, _Receipt, batch).rejected
            if rejected and path not in self._warned_of:
                self._warned_of.add(path)
                self._remote.warn(
                    f"the daemon rejected {len(rejected)} of {len(batch)} items sent to {path}, the first "
                    f"because: {rejected[0].reason}. Later rejections are not shown"
                )
