"""Seven simulated days of the demo's suburb in one daemon process, with its memory after each."""

import sys
import tempfile
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from threading import Event

import psutil

from feederd.field.http import HttpLink
from feederd.field.pace import Fast
from feederd.field.plan import plan_field
from feederd.field.play import Field
from feederd.field.remote import Remote
from feederd.inputs.site import load_site
from feederd.simulation.demo import DEMO_START
from feederd.storage.embedded import embedded_server
from tests.field.sites import write_suburb
from tests.live import Daemon

DAYS = 7
MOST_GROWTH = 1.05


class Weighing(Fast):
    """Reads the daemon's resident memory once each day has been settled."""

    def __init__(self, remote, settings, pid):
        super().__init__(remote, settings.rhythm, settings.zone, None)
        self.process, self.rss_mb = psutil.Process(pid), []

    def approach(self, cycle):
        if cycle == DEMO_START + timedelta(days=len(self.rss_mb) + 1, hours=1):
            self.weigh()
        return super().approach(cycle)

    def finish(self, start, end):
        super().finish(start, end)
        self.weigh()

    def weigh(self):
        self.rss_mb.append(self.process.memory_info().rss / 1e6)
        print(f"day {len(self.rss_mb)}: {self.rss_mb[-1]:.1f} MB", flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, embedded_server(Path(folder)) as url:
        site = load_site(write_suburb(Path(folder) / "site"))
        with (
            Daemon(site.path, "--clock", "external", env={"FEEDERD_DATABASE_URL": url}) as daemon,
            closing(Remote(daemon.url, daemon.token, print)) as remote,
        ):
            pace = Weighing(remote, site.settings, daemon.process.pid)
            scenario = plan_field(site, (), 0, DEMO_START, 24 * DAYS)
            field = Field(scenario, site.settings.rhythm, HttpLink(remote), pace, lambda minutes: None)
            result = field.play(Event())
    growth = max(pace.rss_mb[1:]) / pace.rss_mb[0]
    print(f"{result.readings:,} readings and {result.controlled.figures.commands:,} commands")
    print(f"highest later day / first day = {growth:.3f}")
    if growth > MOST_GROWTH:
        sys.exit(f"memory is not flat: expected at most {MOST_GROWTH}")


if __name__ == "__main__":
    main()
