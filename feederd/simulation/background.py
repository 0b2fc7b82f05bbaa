"""The ten loads that cannot be controlled, as section II-A of Vivekananthan et al. lists them."""

from typing import NamedTuple

import numpy as np

from feederd.model.arrays import Floats
from feederd.simulation.chance import Dice
from feederd.simulation.occupancy import Routine
from feederd.simulation.timeline import Pulses


class Use(NamedTuple):
    """A spell that starts within `delay` minutes of a moment in the home's routine."""

    load: str
    moment: str
    probability: float
    delay: tuple[float, float]
    minutes: tuple[float, float]
    kw: float


USES = (
    Use("lighting", "wake", 0.8, (0, 10), (30, 80), 0.10),
    Use("lighting", "evening", 1.0, (10, 60), (120, 240), 0.18),
    Use("lighting", "bed", 1.0, (-150, -120), (120, 150), 0.10),
    Use("cooker", "wake", 0.25, (10, 45), (8, 15), 1.5),
    Use("cooker", "noon", 0.4, (-30, 60), (10, 25), 1.5),
    Use("cooker", "evening", 0.75, (10, 110), (20, 45), 1.8),
    Use("oven", "evening", 0.3, (10, 90), (30, 60), 1.8),
    Use("microwave", "wake", 0.4, (10, 50), (2, 4), 1.1),
    Use("microwave", "evening", 0.6, (10, 180), (3, 8), 1.1),
    Use("television", "noon", 0.7, (-150, 120), (60, 180), 0.13),
    Use("television", "evening", 0.9, (10, 120), (120, 220), 0.15),
    Use("computer", "noon", 0.6, (-200, 0), (120, 300), 0.12),
    Use("computer", "evening", 0.6, (20, 150), (45, 150), 0.12),
    Use("miscellaneous", "wake", 0.9, (5, 50), (3, 7), 1.8),
    Use("miscellaneous", "noon", 0.7, (-180, 180), (10, 40), 0.9),
    Use("miscellaneous", "evening", 0.8, (5, 220), (10, 40), 0.7),
)
STANDBY_KW = 0.12
COMPRESSOR_KW = {"fridge": 0.14, "freezer": 0.11}
COMPRESSOR_DUTY = 0.4


class Background:
    """Each home's uncontrollable load, scaled by the size of its household."""

    def __init__(self, homes: int, seed: int) -> None:
        dice = Dice(seed, "households", homes)
        self._seed = seed
        self._size = dice.around(1, 0.35)
        self._standby_kw = STANDBY_KW * self._size
        self._compressor_kw = np.outer(list(COMPRESSOR_KW.values()), self._size)
        self._period = np.array([dice.between(40, 70) for _ in COMPRESSOR_KW], dtype=np.int64)
        self._phase = np.array([dice.between(0, 10_000) for _ in COMPRESSOR_KW], dtype=np.int64)
        self._on_minutes = np.rint(COMPRESSOR_DUTY * self._period).astype(np.int64)
        self._uses = Pulses(homes)

    def plan(self, routine: Routine) -> None:
        homes = len(self._size)
        dice = Dice(self._seed, "background", homes, routine.day.date)
        noon = np.where(routine.goes_out, np.nan, 750.0)
        moments = {"wake": routine.wake, "noon": noon, "evening": routine.evening, "bed": routine.bed}
        clock = np.array([moments[use.moment] + dice.between(*use.delay) for use in USES])
        minutes = np.array([dice.between(*use.minutes) for use in USES])
        kw = np.outer([use.kw for use in USES], self._size)
        used = np.array([dice.happens(use.probability) for use in USES]) & ~np.isnan(clock)
        self._uses.add(np.nonzero(used)[1], routine.day.minute_at(clock[used]), minutes[used], kw[used])

    def kw_at(self, minute: int) -> Floats:
        cooling = (minute + self._phase) % self._period < self._on_minutes
        kw: Floats = self._standby_kw + (self._compressor_kw * cooling).sum(axis=0) + self._uses.kw_at(minute)
        return kw
