"""Joining and leaving the server that the processes of one state folder share."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import feederd
from feederd.model.errors import FeederdError
from feederd.storage.embedded import locks
from feederd.storage.embedded.cluster import PORT, ROLE, Cluster, with_plain_path

_POLL_S = 0.02
_WATCH_S = 1.0
_START_LIMIT_S = 300  # Recovery after a crash can take minutes on a slow disk.
_LOG_LIMIT_BYTES = 1_000_000
_QUOTED_LOG_LINES = 8


@contextmanager
def embedded_server(folder: Path) -> Iterator[str]:
    """Give the URL of the server whose data is under the state folder, starting it if need be.

    The URL holds until the block ends. If no other process uses the server then, it is stopped first.
    """
    cluster = Cluster(folder.absolute() / "postgres")
    with ExitStack() as stack:
        try:
            cluster.prepare()
            address = stack.enter_context(with_plain_path(cluster))
            supervision = _Supervision(cluster)
            stack.callback(supervision.wait_for_stop, address)
            with locks.hold(cluster.gate_lock):
                stack.enter_context(locks.hold(cluster.client_lock, shared=True))
            supervision.wait_until_ready(address)
            stack.enter_context(supervision.watch())
        except OSError as error:
            raise FeederdError(
                f"Cannot keep a database in {folder}: {error}. Set FEEDERD_STATE to a folder you can write."
            ) from error
        yield f"postgresql://{ROLE}@/postgres?host={address.folder}&port={PORT}"


class _Supervision:
    """One client's part in seeing that the server has a supervisor."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._child: subprocess.Popen[bytes] | None = None
        self._log_offset = 0

    def wait_until_ready(self, address: Cluster) -> None:
        deadline = time.monotonic() + _START_LIMIT_S
        while time.monotonic() < deadline:
            # Our own supervisor is replaced only once we know how it ended.
            status = self._child.returncode if self._child else 0
            if status is not None:
                if status > 0:
                    raise self._failure("could not start")
                self._ensure_supervisor()
            if address.is_ready():
                return
            time.sleep(_POLL_S)
        raise self._failure(f"was not ready after {_START_LIMIT_S} s")

    @contextmanager
    def watch(self) -> Iterator[None]:
        """Replace the supervisor if it is killed or gives up."""
        leaving = threading.Event()

        def keep_supervised() -> None:
            while not leaving.wait(_WATCH_S):
                with suppress(OSError):  # A full disk, say: try again at the next turn.
                    self._ensure_supervisor()

        watcher = threading.Thread(target=keep_supervised, name="embedded-server", daemon=True)
        watcher.start()
        try:
            yield
        finally:
            leaving.set()
            watcher.join()

    def wait_for_stop(self, address: Cluster) -> None:
        """Having left, wait until the server has either stopped or is another client's concern."""
        cluster = self._cluster
        with suppress(OSError):  # The folder was deleted, and the supervisor ends by itself.
            while True:
                with locks.hold(cluster.gate_lock):
                    if locks.is_held(cluster.client_lock):
                        return
                    if not locks.is_held(cluster.supervisor_lock):
                        if self._has_failed() or not address.is_listening():
                            break
                        self._spawn()  # to stop what a killed supervisor left running
                time.sleep(_POLL_S)
            if self._child is not None:
                self._child.wait()

    def _ensure_supervisor(self) -> None:
        with locks.hold(self._cluster.gate_lock):
            if not locks.is_held(self._cluster.supervisor_lock):
                self._spawn()

    def _spawn(self) -> None:
        cluster = self._cluster
        if cluster.log.exists() and cluster.log.stat().st_size > _LOG_LIMIT_BYTES:
            cluster.log.replace(cluster.log.with_suffix(".log.1"))
        with locks.bequeath(cluster.supervisor_lock) as lock, cluster.log.open("ab") as log:
            self._log_offset = log.tell()
            self._child = subprocess.Popen(
                [sys.executable, "-m", f"{__package__}.supervisor", os.fspath(cluster.folder), str(lock)],
                cwd=Path(feederd.__file__).parents[1],  # so that it imports this very copy of feederd
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[lock],
                start_new_session=True,  # out of reach of the terminal's Ctrl-C
            )
        # It may outlive this client's block, and must not then stay a zombie.
        threading.Thread(target=self._child.wait, name="embedded-reaper", daemon=True).start()

    def _has_failed(self) -> bool:
        """Say whether our supervisor gave up, as opposed to being killed by a signal."""
        return self._child is not None and (self._child.returncode or 0) > 0

    def _failure(self, what: str) -> FeederdError:
        with self._cluster.log.open("rb") as log:
            log.seek(self._log_offset)
            lines = log.read().decode(errors="replace").splitlines()[-_QUOTED_LOG_LINES:]
        return FeederdError(
            "\n  ".join([f"The embedded PostgreSQL {what}. From {self._cluster.log}:", *lines])
        )
