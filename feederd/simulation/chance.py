"""Seeded draws that depend on the seed, the subject and the date, and never on what was commanded."""

import zlib
from datetime import date

import numpy as np

from feederd.model.arrays import Bools, Floats


class Dice:
    """Draws one value for each of `count` homes or appliances at a time.

    Draws are stratified: each value is random, but together they cover the range evenly. A hundred homes
    then add up to much the same day under any seed.
    """

    def __init__(self, seed: int, subject: str, count: int, day: date | None = None) -> None:
        key = [seed % 2**64, zlib.crc32(subject.encode()), day.toordinal() if day else 0]
        self._generator = np.random.default_rng(key)
        self._count = count

    def between(self, low: float, high: float) -> Floats:
        strata = self._generator.permutation(self._count) + self._generator.random(self._count)
        return low + (high - low) * strata / max(self._count, 1)

    def around(self, centre: float, reach: float) -> Floats:
        """A triangular distribution, at most `reach` from its centre."""
        side = self.between(-1, 1)
        values: Floats = centre + reach * np.sign(side) * (1 - np.sqrt(1 - np.abs(side)))
        return values

    def happens(self, probability: float) -> Bools:
        return self.between(0, 1) < probability
