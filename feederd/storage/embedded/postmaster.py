"""Creating, starting and stopping PostgreSQL. Only the supervisor does this."""

import os
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

from feederd.model.errors import FeederdError
from feederd.storage.embedded import locks
from feederd.storage.embedded.cluster import PORT, ROLE, Cluster
from feederd.storage.embedded.identity import choose_identity

_POLL_S = 0.02
_CLEAN_STOP_S = 60

# Given on the command line, where no edit to postgresql.conf can weaken them.
_FIXED_SETTINGS = {
    "listen_addresses": "",
    "port": str(PORT),
    "unix_socket_permissions": "0700",
    "fsync": "on",
    "synchronous_commit": "on",
    "full_page_writes": "on",
}
# Written to postgresql.conf once, for the owner to tune.
_INITIAL_SETTINGS = {
    "shared_buffers": "32MB",
    "max_connections": "100",
    "max_wal_size": "256MB",
    "io_method": "sync",  # saves three worker processes
    "dynamic_shared_memory_type": "mmap",  # in the private folder, not in /dev/shm
    "timezone": "UTC",
    "log_timezone": "UTC",
    "log_checkpoints": "off",
    # A failed statement and its detail can quote customers' data.
    "log_min_error_statement": "panic",
    "log_error_verbosity": "terse",
}


class Postmaster:
    """The cluster's server, whether we started it or an earlier supervisor did."""

    def __init__(self, cluster: Cluster, programs: Path) -> None:
        self._cluster = cluster
        self._programs = programs
        self._identity = choose_identity(programs / "postgres", cluster.folder)
        self._child: subprocess.Popen[bytes] | None = None
        self._starting = False

    def keep_up(self) -> None:
        """Start the server if none of it is running. Raise if our last attempt failed by itself."""
        if self._is_running():
            self._starting = self._starting and not self._cluster.is_ready()
        elif self._starting and self._child and self._child.wait() not in (0, -signal.SIGKILL):
            raise FeederdError(f"postgres ended with status {self._child.returncode}.")
        else:
            self._start()

    def stop(self) -> None:
        """Ask for a fast shutdown; if that hangs, for an immediate one, which costs a recovery."""
        for request in (signal.SIGINT, signal.SIGQUIT):
            deadline = time.monotonic() + _CLEAN_STOP_S
            while self._is_running() and time.monotonic() < deadline:
                # Repeated, because a postmaster that has only just started may ignore it.
                self._send(request)
                time.sleep(_POLL_S)

    def abandon(self) -> None:
        """End our own child without relying on the cluster's files, which may have been deleted."""
        if self._child is not None:
            self._child.send_signal(signal.SIGQUIT)
            self._child.wait()

    def _start(self) -> None:
        cluster = self._cluster
        if not cluster.data.exists():
            self._create_data()
        self._identity.take_over(cluster.data)
        # PostgreSQL would believe these if their pid had since gone to another process.
        for stale in (cluster.pid_file, cluster.socket, Path(f"{cluster.socket}.lock")):
            stale.unlink(missing_ok=True)
        settings = _FIXED_SETTINGS | {"unix_socket_directories": str(cluster.folder)}
        self._child = self._launch("postgres", ["-D", str(cluster.data)], settings)
        self._starting = True

    def _send(self, request: signal.Signals) -> None:
        if self._child is not None:
            self._child.send_signal(request)
        elif (pid := self._cluster.postmaster_pid()) is not None:
            with suppress(ProcessLookupError):
                os.kill(pid, request)

    def _is_running(self) -> bool:
        """Say whether any process of the server is left; after a crash, backends outlive the postmaster."""
        is_child_alive = self._child is not None and self._child.poll() is None
        return is_child_alive or locks.is_held(self._cluster.server_lock)

    def _create_data(self) -> None:
        """Build the data folder under another name, so that one called `data` is always whole."""
        draft = self._cluster.folder / "data.new"
        if draft.exists():
            shutil.rmtree(draft)
        options = [f"--pgdata={draft}", f"--username={ROLE}", "--auth-local=trust", "--auth-host=reject"]
        options += ["--encoding=UTF8", "--locale=C", "--no-instructions"]
        status = self._launch("initdb", options, _INITIAL_SETTINGS, stdout=subprocess.DEVNULL).wait()
        if status != 0:
            raise FeederdError(f"initdb ended with status {status}.")
        draft.rename(self._cluster.data)
        descriptor = os.open(self._cluster.folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

    def _launch(
        self, program: str, options: list[str], settings: dict[str, str], stdout: int | None = None
    ) -> "subprocess.Popen[bytes]":
        command = [str(self._programs / program), *options]
        for name, value in settings.items():
            command += ["-c", f"{name}={value}"]
        with locks.bequeath(self._cluster.server_lock) as lock:
            return subprocess.Popen(
                command,
                cwd="/",
                # Neither the user's PG* variables nor their secrets belong in the server.
                env={"PATH": os.defpath, "LC_ALL": "C", "TZ": "UTC"},
                stdout=stdout,
                pass_fds=[lock],
                preexec_fn=self._identity.assume,
                umask=0o077,
            )
