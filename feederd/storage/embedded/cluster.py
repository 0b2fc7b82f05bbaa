"""The server's files, all inside one folder that only its owner can enter."""

import fcntl
import os
import re
import socket
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from feederd.model.errors import FeederdError

MAJOR_VERSION = "18"
ROLE = "feederd"
PORT = 5432  # Only names the socket file: no TCP port is opened.

# A socket's whole path must fit 103 bytes on macOS. Shells and URL parsers all leave these characters alone.
_PLAIN_PATH = re.compile(r"[A-Za-z0-9_./-]{1,85}")
_STATUS_LINE = 7  # of postmaster.pid, from 0


@dataclass(frozen=True)
class Cluster:
    """One PostgreSQL data folder, with the socket, locks and log beside it."""

    folder: Path

    @property
    def data(self) -> Path:
        return self.folder / "data"

    @property
    def socket(self) -> Path:
        return self.folder / f".s.PGSQL.{PORT}"

    @property
    def log(self) -> Path:
        return self.folder / "server.log"

    @property
    def pid_file(self) -> Path:
        return self.data / "postmaster.pid"

    @property
    def gate_lock(self) -> Path:
        """Held to join, to look at the client and supervisor locks, and throughout a stop."""
        return self.folder / "gate.lock"

    @property
    def client_lock(self) -> Path:
        """Shared by every process that uses the server."""
        return self.folder / "client.lock"

    @property
    def supervisor_lock(self) -> Path:
        return self.folder / "supervisor.lock"

    @property
    def server_lock(self) -> Path:
        """Inherited by every PostgreSQL process, so it is free only when none is left."""
        return self.folder / "server.lock"

    def prepare(self) -> None:
        """Create the folder, and refuse one that is another user's or another PostgreSQL's."""
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = self.folder.stat()
        if status.st_uid != os.geteuid():
            raise FeederdError(
                f"{self.folder} belongs to user {status.st_uid}, and this is user {os.geteuid()}. "
                "Run feederd as its owner, or set FEEDERD_STATE to another folder."
            )
        # The server trusts whoever reaches its socket, so this mode is its access control.
        if stat.S_IMODE(status.st_mode) != 0o700:
            self.folder.chmod(0o700)
        if self.data.exists():
            self._check_version()

    def _check_version(self) -> None:
        version_file = self.data / "PG_VERSION"
        if not version_file.exists():
            raise FeederdError(
                f"{self.data} is not a PostgreSQL data folder: it has no PG_VERSION. "
                "Restore it from a backup, or move it away to start with an empty database."
            )
        found = version_file.read_text(errors="replace").strip()
        if found != MAJOR_VERSION:
            raise FeederdError(
                f"{self.data} holds data of PostgreSQL {found}, and feederd embeds PostgreSQL "
                f"{MAJOR_VERSION}. Convert it with pg_upgrade, or set FEEDERD_STATE to another folder."
            )

    def is_listening(self) -> bool:
        with socket.socket(socket.AF_UNIX) as probe:
            probe.settimeout(1)
            return probe.connect_ex(os.fspath(self.socket)) == 0

    def is_ready(self) -> bool:
        # In this order: a pid file left by a crash says "ready" too, but is gone before anything listens.
        return self.is_listening() and self._read_pid_line(_STATUS_LINE) == "ready"

    def postmaster_pid(self) -> int | None:
        """Return the pid of a postmaster that is listening now, never one from a stale file."""
        pid = self._read_pid_line(0) if self.is_listening() else ""
        return int(pid) if pid.isdecimal() else None

    def _read_pid_line(self, index: int) -> str:
        try:
            return self.pid_file.read_bytes().splitlines()[index].decode(errors="replace").strip()
        except (FileNotFoundError, IndexError):
            return ""


def is_plain(path: Path) -> bool:
    return _PLAIN_PATH.fullmatch(os.fspath(path)) is not None


@contextmanager
def plain_scratch_folder() -> Iterator[Path]:
    """Make a private temporary folder whose path is short and free of special characters."""
    preferred = Path(tempfile.gettempdir())
    parent = preferred if is_plain(preferred / "feederd-12345678/postgres") else Path("/tmp")
    with tempfile.TemporaryDirectory(prefix="feederd-", dir=parent) as name:
        descriptor = os.open(name, os.O_RDONLY)
        try:
            # systemd-tmpfiles spares a locked folder, however old.
            fcntl.flock(descriptor, fcntl.LOCK_SH)
            yield Path(name)
        finally:
            os.close(descriptor)


@contextmanager
def with_plain_path(cluster: Cluster) -> Iterator[Cluster]:
    """Give the same cluster under a path fit for a socket address: its own, or a temporary link to it."""
    if is_plain(cluster.folder):
        yield cluster
        return
    with plain_scratch_folder() as scratch:
        link = scratch / "postgres"
        link.symlink_to(cluster.folder)
        yield Cluster(link)
