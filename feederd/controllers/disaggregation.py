"""Which of a home's appliances are running, judged from its total alone.

This is one step of a factorial hidden Markov filter. Every combination of running appliances is weighed by
how well it explains the total, and the total's change since the reading before.
"""

from dataclasses import dataclass

import numpy as np

from feederd.model.arrays import Floats

# The rest of a home's load mostly drifts between readings, and now and then jumps to a new level.
_DRIFT_KW = 0.15
_JUMP_CHANCE = 0.25
_JUMP_KW = 1.0
_TYPICAL_REST_KW = 1.2
# How far the rest may seem to lie below its floor, as appliances draw less than their ratings.
_BELOW_FLOOR_KW = 0.1
# Keeps the weights defined when no combination explains a reading.
_LEAST_LIKELIHOOD = 1e-30


@dataclass(frozen=True)
class Sighting:
    """One reading of each home: the kW that no report explains, and what each appliance would add to it.

    `draw_kw` has a row for each home and a column for each appliance. It is 0 for one that is held.
    """

    total_kw: Floats
    draw_kw: Floats


@dataclass(frozen=True)
class Habits:
    """For each home and appliance: chances between two readings, and how far its draw strays, as a share."""

    start_chance: Floats
    stop_chance: Floats
    spread: Floats


def update_chances(
    chance: Floats, before: Sighting, after: Sighting, habits: Habits, floor_kw: Floats
) -> Floats:
    """The chance that each appliance wants power at `after`, given the chance that it did at `before`.

    A home with no earlier reading has a NaN total in `before`. `floor_kw` is the least that the rest of a
    home is expected to draw, which is negative where it exports.
    """
    homes, count = chance.shape
    running = ((np.arange(2**count)[:, None] >> np.arange(count)) & 1).astype(np.float64)
    rest_before_kw, level_before = _explain(before, running, habits.spread, floor_kw)
    rest_kw, level = _explain(after, running, habits.spread, floor_kw)

    # Axes: home, combination before, combination after.
    prior = np.ones((homes, 1, 1))
    for column in range(count):
        was, start, stop = chance[:, column], habits.start_chance[:, column], habits.stop_chance[:, column]
        moves = np.stack([(1 - was) * (1 - start), (1 - was) * start, was * stop, was * (1 - stop)], axis=1)
        size = 2 * prior.shape[1]
        prior = (moves.reshape(homes, 2, 1, 2, 1) * prior[:, None, :, None, :]).reshape(homes, size, size)

    # The rating of whatever switched is only roughly what it draws.
    stray_before, stray = before.draw_kw * habits.spread, after.draw_kw * habits.spread
    steady = (running[:, None, :] * running[None, :, :]).reshape(-1, count)
    switched_kw = (stray_before @ running.T)[:, :, None] + (stray @ running.T)[:, None, :]
    switched_kw -= 2 * (np.minimum(stray_before, stray) @ steady.T).reshape(prior.shape)

    moved_kw = np.abs(rest_kw[:, None, :] - rest_before_kw[:, :, None])
    step = (1 - _JUMP_CHANCE) * _laplace(moved_kw, _DRIFT_KW + switched_kw)
    step += _JUMP_CHANCE * _laplace(moved_kw, _JUMP_KW + switched_kw)
    # Separate chances forget that two appliances cannot explain the same kW. The level recalls it.
    fit = np.nan_to_num(step * np.sqrt(level_before)[:, :, None], nan=1.0) * np.sqrt(level)[:, None, :]
    weight = (prior * (fit + _LEAST_LIKELIHOOD)).sum(axis=1)
    chances: Floats = weight @ running / weight.sum(axis=1, keepdims=True)
    return chances.clip(0, 1)


def _explain(sighting: Sighting, running: Floats, spread: Floats, floor_kw: Floats) -> tuple[Floats, Floats]:
    """What each combination leaves for the rest of the home, and how likely so much is."""
    rest_kw = sighting.total_kw[:, None] - sighting.draw_kw @ running.T
    leeway_kw = _BELOW_FLOOR_KW + (sighting.draw_kw * spread) @ running.T / 2
    below = np.maximum(floor_kw[:, None] - rest_kw, 0) / leeway_kw
    return rest_kw, np.exp(-below - np.maximum(rest_kw, 0) / _TYPICAL_REST_KW)


def _laplace(distance_kw: Floats, scale_kw: Floats) -> Floats:
    return np.exp(-distance_kw / scale_kw) / scale_kw
