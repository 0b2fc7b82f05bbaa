"""The demo's first day, undisturbed and then with 50 SIGKILLs in the middle of requests."""

import argparse
import sys
import tempfile
from pathlib import Path

from feederd.simulation.demo import DEMO_START
from feederd.storage.embedded import embedded_server
from tests.conftest import fresh_database
from tests.field.crashes import STAGES, find_differences, plan_kills, play_day
from tests.field.sites import write_suburb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, embedded_server(Path(folder)) as server:
        site = write_suburb(Path(folder) / "site")
        with fresh_database(server) as url:
            calm = play_day(site, url, DEMO_START, 24)
        with fresh_database(server) as url:
            disturbed = play_day(site, url, DEMO_START, 24, plan_kills(calm, options.kills, options.seed))
    kills, cut_short = disturbed.saboteur.kills, disturbed.saboteur.cut_short
    for stage in STAGES:
        print(f"{stage}: {kills[stage]} kills, {cut_short[stage]} of them before the answer")
    print("rows compared:", ", ".join(f"{len(rows):,} {name}" for name, rows in calm.tables.items()))
    if differences := find_differences(calm, disturbed):
        sys.exit("\n".join(differences))
    print(f"after {kills.total()} kills, every row is the same as in the undisturbed run")


if __name__ == "__main__":
    main()
