"""Outdoor temperature."""

from datetime import date, timedelta
from importlib.resources import files
from typing import Protocol
from zoneinfo import ZoneInfo

import numpy as np

from feederd.model.arrays import Floats
from feederd.model.days import MINUTES_PER_DAY
from feederd.simulation.chance import Dice
from feederd.simulation.timeline import Day

BRISBANE_LATITUDE = -27.5
DAILY_SWING_C = 4.5
WARMEST_CLOCK = 15 * 60
NORTHERN_MIDSUMMER_DAY = 200
MAX_ANOMALY_C = 0.6


class Weather(Protocol):
    def outdoor_c(self, day: Day) -> Floats:
        """The temperature in each minute of a local day."""


class SyntheticClimate:
    """A yearly and a daily cosine for a coast at the time zone's latitude, plus a seeded anomaly each day."""

    def __init__(self, zone: ZoneInfo, seed: int) -> None:
        self._latitude = find_latitude(zone)
        self._seed = seed

    def outdoor_c(self, day: Day) -> Floats:
        midnights_c = [self._mean_c(day.date), self._mean_c(day.date + timedelta(days=1))]
        mean_c = np.linspace(midnights_c[0], midnights_c[1], len(day.clock), endpoint=False)
        return mean_c + DAILY_SWING_C * np.cos(2 * np.pi * (day.clock - WARMEST_CLOCK) / MINUTES_PER_DAY)

    def _mean_c(self, when: date) -> float:
        season = np.cos(2 * np.pi * (when.timetuple().tm_yday - NORTHERN_MIDSUMMER_DAY) / 365.25)
        anomaly_c = Dice(self._seed, "weather", 1, when).around(0, MAX_ANOMALY_C)[0]
        return float(27 - 0.006 * self._latitude**2 + 0.16 * self._latitude * season + anomaly_c)


def find_latitude(zone: ZoneInfo) -> float:
    """The latitude of the zone's city, to a degree; Brisbane's for a zone with no city, such as UTC."""
    for line in files("tzdata.zoneinfo").joinpath("zone.tab").read_text(encoding="utf-8").splitlines():
        fields = line.split("\t")
        if not line.startswith("#") and fields[2:3] == [zone.key]:
            return float(fields[1][:3])
    return BRISBANE_LATITUDE
