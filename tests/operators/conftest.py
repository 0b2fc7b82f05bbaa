"""One daemon for all of these tests. Each test starts once the leases of the last have ended."""

from datetime import datetime, timedelta

import pytest

from feederd.model.cycle import Rhythm
from tests.live import Daemon
from tests.operators.desk import Desk
from tests.streets import NOON, cars, write_site

SURVEY = [*cars(), "h1,tank,water_heater,3,,,setpoint", "h2,store,battery,5"]


@pytest.fixture(scope="session")
def daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("operators")
    site = write_site(folder, SURVEY, timezone="Europe/London")
    with Daemon(site, "--clock", "external", env={"FEEDERD_STATE": str(folder / "state")}) as running:
        running.site = site
        running.clock(NOON.replace(hour=1))
        yield running


@pytest.fixture
def desk(daemon):
    now = datetime.fromisoformat(daemon.get("/v1/status")["clock"])
    desk = Desk(daemon, Rhythm().cycle_of(now + timedelta(minutes=12)))
    yield desk
    for override in daemon.get("/v1/overrides")["overrides"]:
        desk.remove(override)
