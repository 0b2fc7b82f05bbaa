"""Sites for the field to play on, all under the paper's policy."""

from datetime import UTC, datetime

from feederd.simulation.demo import write_demo_site
from tests.streets import cars, write_site

EVENING = datetime(2026, 1, 14, 18, tzinfo=UTC)
PAPER = '[control]\npolicy = "paper"\n'


def write_busy_street(folder, control=""):
    """Six homes whose cars and tanks overload their transformer in the evening."""
    tanks = [f"h{number},tank,water_heater,3.6" for number in range(1, 7)]
    return write_site(folder, cars() + tanks, limit_kva=20, tables=PAPER + control)


def write_suburb(folder):
    site = write_demo_site(folder, seed=0)
    site.write_text(f"{site.read_text()}\n{PAPER}")
    return site
