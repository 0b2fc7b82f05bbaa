"""Rooftop solar."""

from collections.abc import Mapping
from zoneinfo import ZoneInfo

import numpy as np

from feederd.model.arrays import Floats
from feederd.model.days import MINUTES_PER_DAY, to_datetime
from feederd.model.survey import Survey
from feederd.simulation.chance import Dice
from feederd.simulation.occupancy import Routine
from feederd.simulation.weather import find_latitude

# What heat, dirt and the inverter leave of a panel's rating under an overhead sun.
CLEAR_SKY_SHARE = 0.85
EARTH_TILT_DEGREES = 23.45
MAX_CLOUD_LOSS = 0.75


class Solar:
    """Level panels under one sky: the sun's height at the zone's latitude, dimmed by seeded cloud."""

    def __init__(self, survey: Survey, rated_kw: Mapping[str, float], zone: ZoneInfo, seed: int) -> None:
        by_home = {home.lower(): kw for home, kw in rated_kw.items()}
        self._rated_kw = np.array([by_home.get(home, 0.0) for home in survey.homes])
        self._zone, self._seed = zone, seed
        self._latitude = np.radians(find_latitude(zone))
        self._day_start = 0
        self._share: Floats = np.empty(0)

    def plan(self, routine: Routine) -> None:
        day = routine.day
        minutes = np.arange(day.end - day.start)
        midday = to_datetime(30.0 * (day.start + day.end)).astimezone(self._zone)
        # The sun is taken to be highest at noon, standard time.
        summer_time = midday.dst()
        noon = midday.replace(hour=12, minute=0).timestamp() + (
            summer_time.total_seconds() if summer_time else 0
        )
        hour_angle = 2 * np.pi * (day.start + minutes - noon / 60) / MINUTES_PER_DAY
        # Cooper's formula for the declination.
        season = np.sin(2 * np.pi * (284 + day.date.timetuple().tm_yday) / 365)
        declination, latitude = np.radians(EARTH_TILT_DEGREES) * season, self._latitude
        height = np.sin(latitude) * np.sin(declination)
        height = height + np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)

        overcast = Dice(self._seed, "overcast", 1, day.date).between(0, 1) ** 2
        passing = Dice(self._seed, "cloud", 26, day.date).between(0.5, 1.5)
        cloud = np.minimum(overcast * np.interp(minutes / 60, np.arange(len(passing)), passing), 1)
        self._day_start = day.start
        self._share = CLEAR_SKY_SHARE * np.maximum(height, 0) * (1 - MAX_CLOUD_LOSS * cloud)

    def kw_at(self, minute: int) -> Floats:
        kw: Floats = self._rated_kw * self._share[minute - self._day_start]
        return kw
