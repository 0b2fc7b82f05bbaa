"""The process that keeps the server up while it has clients, and stops it when the last has gone."""

import os
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from feederd.model.errors import FeederdError
from feederd.storage.embedded import locks
from feederd.storage.embedded.binaries import usable_programs
from feederd.storage.embedded.cluster import Cluster, with_plain_path
from feederd.storage.embedded.postmaster import Postmaster

_POLL_S = 0.1


def supervise(cluster: Cluster, supervisor_lock: int) -> None:
    """Run until no client is left. `supervisor_lock` is the descriptor that the first client locked."""
    with ExitStack() as temporary:
        postmaster = Postmaster(
            temporary.enter_context(with_plain_path(cluster)), temporary.enter_context(usable_programs())
        )
        try:
            while os.fstat(supervisor_lock).st_nlink:
                with locks.hold(cluster.gate_lock):
                    if not locks.is_held(cluster.client_lock):
                        # All behind the gate: a newcomer finds either a supervised server or nothing.
                        postmaster.stop()
                        temporary.close()
                        os.close(supervisor_lock)
                        return
                postmaster.keep_up()
                time.sleep(_POLL_S)
            raise FeederdError(f"{cluster.folder} was deleted while in use.")
        finally:
            postmaster.abandon()


def main(folder: str, supervisor_lock: str) -> None:
    try:
        supervise(Cluster(Path(folder)), int(supervisor_lock))
    except (FeederdError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main(*sys.argv[1:])
