"""Turning relaxed on/off loads into whole runs.

Rounding to the nearest would put like homes in the same interval. Instead each job draws its run from its
relaxed plan, at its own fixed quantile, so that many jobs together keep the relaxed shape.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from feederd.markets.nodal.loads import Cars, Jobs
from feederd.model.arrays import Bools, Floats, Ints

TOLERANCE_KWH = 1e-9
# Steps of the golden ratio spread evenly over any run of neighbours, and over every second or third of them.
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class _Choice:
    """Jobs of different homes, with a column for each interval in the order of each one's session."""

    open_kwh: Floats
    relaxed_kwh: Floats
    free_kwh: Floats
    price: Floats
    energy_kwh: Floats
    whole: Bools
    quantile: Floats


def round_jobs(jobs: Jobs, hours: Floats, relaxed_kw: Floats, prices: Floats, free_kw: Floats) -> Floats:
    """Whole runs for every job. `free_kw`, each home's room before any job, is reduced by what they take."""
    rounded_kw = np.zeros_like(relaxed_kw)
    for rows in _take_turns(jobs.home, jobs.energy_kwh):
        for unbroken, choose in ((True, _choose_run), (False, _choose_intervals)):
            chosen = rows[jobs.unbroken[rows] == unbroken]
            order = _session_order(jobs.opens[chosen], len(hours))
            at, at_home = (chosen[:, None], order), (jobs.home[chosen, None], order)
            choice = _Choice(
                open_kwh=jobs.max_kw[at] * hours[order],
                relaxed_kwh=relaxed_kw[at] * hours[order],
                free_kwh=np.maximum(free_kw[at_home], 0) * hours[order],
                price=prices[at_home] + jobs.wait_price[at],
                energy_kwh=jobs.energy_kwh[chosen],
                whole=_is_whole(jobs.max_kw[at], jobs.running_kw[chosen]),
                quantile=(0.5 + _GOLDEN * np.arange(len(chosen)) + _GOLDEN**2 * chosen[:1]) % 1,
            )
            rounded_kw[at] = choose(choice) / hours[order]
            free_kw[at_home] -= rounded_kw[at]
    return rounded_kw


def make_room(cars: Cars, hours: Floats, plan_kw: Floats, prices: Floats, free_kw: Floats) -> Floats:
    """Move charging from where a home's `free_kw` is negative to the cheapest intervals that have some."""
    moved_kw = plan_kw.copy()
    for rows in _take_turns(cars.home, cars.energy_kwh):
        home, kw = cars.home[rows], plan_kw[rows]
        over_kwh = np.clip(-free_kw[home], 0, kw) * hours
        spare_kwh = np.maximum(np.minimum(free_kw[home], cars.max_kw[rows] - kw), 0) * hours
        energy_kwh = np.minimum(over_kwh.sum(axis=1), spare_kwh.sum(axis=1))
        cheapest = np.argsort(prices[home] + cars.wait_price[rows], axis=1, kind="stable")
        added_kwh = _fill_in_order(spare_kwh, cheapest, energy_kwh)
        change_kw = (added_kwh - _fill_in_order(over_kwh, cheapest[:, ::-1], energy_kwh)) / hours
        moved_kw[rows] = np.maximum(kw + change_kw, 0)
        free_kw[home] -= change_kw
    return moved_kw


def can_run_unbroken(
    max_kw: Floats, running_kw: Floats, opens: Ints, energy_kwh: Floats, hours: Floats
) -> Bools:
    """Whether each job's session has room for its whole run in one piece."""
    order = _session_order(opens, len(hours))
    open_kw = np.take_along_axis(max_kw, order, axis=1)
    starts = _find_starts(open_kw * hours[order], _is_whole(open_kw, running_kw), energy_kwh)
    return np.asarray(starts.any(axis=1))


def _take_turns(home: Ints, energy_kwh: Floats) -> Iterator[Ints]:
    """Batches with at most one appliance from each home, each home's largest first."""
    order = np.lexsort((-energy_kwh, home))
    turn = np.arange(len(home)) - np.searchsorted(home[order], home[order])
    for each in range(int(turn.max(initial=-1)) + 1):
        yield order[turn == each]


def _session_order(opens: Ints, count: int) -> Ints:
    return (opens[:, None] + np.arange(count)) % count


def _is_whole(max_kw: Floats, running_kw: Floats) -> Bools:
    return max_kw >= running_kw[:, None] * (1 - 1e-9)


def _fill_in_order(open_kwh: Floats, order: Ints, energy_kwh: Floats) -> Floats:
    ranked_kwh = np.take_along_axis(open_kwh, order, axis=1)
    left_kwh = energy_kwh[:, None] - (np.cumsum(ranked_kwh, axis=1) - ranked_kwh)
    filled_kwh = np.empty_like(open_kwh)
    taken_kwh = np.where(left_kwh > TOLERANCE_KWH, np.minimum(left_kwh, ranked_kwh), 0)
    np.put_along_axis(filled_kwh, order, taken_kwh, axis=1)
    return filled_kwh


def _walk_runs(open_kwh: Floats, energy_kwh: Floats) -> Iterator[tuple[int, Floats, Floats]]:
    """Follow a run from every start at once: the step, the energy taken in it, and the energy then left.

    At step k the arrays cover the starts that are at least k intervals from the session's end.
    """
    left_kwh = np.repeat(energy_kwh[:, None], open_kwh.shape[1], axis=1)
    for step in range(open_kwh.shape[1]):
        taken_kwh = np.minimum(left_kwh, open_kwh[:, step:])
        left_kwh = left_kwh - taken_kwh
        yield step, taken_kwh, left_kwh
        left_kwh = np.where((left_kwh > TOLERANCE_KWH) & (taken_kwh > 0), left_kwh, 0)[:, :-1]
        if not left_kwh.any():
            return


def _find_starts(open_kwh: Floats, whole: Bools, energy_kwh: Floats) -> Bools:
    """The starts from which a run finishes. Only its first and last intervals may be partly open."""
    possible = np.ones_like(whole)
    for step, taken_kwh, left_kwh in _walk_runs(open_kwh, energy_kwh):
        unfinished = left_kwh > TOLERANCE_KWH
        carries_on = whole[:, step:] if step else taken_kwh > 0
        width = unfinished.shape[1]
        possible[:, :width] &= carries_on | ~unfinished
        possible[:, width - 1] &= ~unfinished[:, -1]
    return possible


def _choose_run(choice: _Choice) -> Floats:
    """Among the runs that overflow the home's room least, draw one that the relaxed plan supports."""
    shape = choice.open_kwh.shape
    overflow_kwh, cost, support = np.zeros(shape), np.zeros(shape), np.ones(shape)
    for step, taken_kwh, _ in _walk_runs(choice.open_kwh, choice.energy_kwh):
        starts = np.s_[:, : shape[1] - step]
        overflow_kwh[starts] += np.maximum(taken_kwh - choice.free_kwh[:, step:], 0)
        cost[starts] += taken_kwh * choice.price[:, step:]
        share = np.divide(
            choice.relaxed_kwh[:, step:], taken_kwh, np.ones_like(taken_kwh), where=taken_kwh > 0
        )
        support[starts] = np.minimum(support[starts], share)
    possible = _find_starts(choice.open_kwh, choice.whole, choice.energy_kwh)
    overflow_kwh[~possible] = np.inf
    allowed = overflow_kwh <= overflow_kwh.min(axis=1, keepdims=True) + TOLERANCE_KWH

    # A job keeps the run that it would have had with no limit, if that is allowed.
    usual, start = (_draw_start(each, support, cost, choice.quantile) for each in (possible, allowed))
    start = np.where(allowed[np.arange(shape[0]), usual], usual, start)
    return _fill_in_order(choice.open_kwh, _session_order(start, shape[1]), choice.energy_kwh)


def _draw_start(allowed: Bools, support: Floats, cost: Floats, quantile: Floats) -> Ints:
    """The start at each job's quantile of its support, or the cheapest if none has any."""
    mass = np.cumsum(support * allowed, axis=1)
    drawn = (mass > quantile[:, None] * mass[:, -1:]).argmax(axis=1)
    start: Ints = np.where(mass[:, -1] > TOLERANCE_KWH, drawn, np.where(allowed, cost, np.inf).argmin(axis=1))
    return start


def _choose_intervals(choice: _Choice) -> Floats:
    """Draw whole intervals by systematic sampling, so each is taken as often as its relaxed share says."""
    is_open = choice.open_kwh > 0
    open_kwh = np.where(is_open, choice.open_kwh, 1)
    share = np.round(choice.relaxed_kwh / open_kwh, 9)
    passed = np.floor(np.cumsum(share, axis=1) + choice.quantile[:, None])
    drawn = np.diff(passed, axis=1, prepend=0) > 0
    needed_kwh = np.minimum(open_kwh, np.maximum(choice.energy_kwh[:, None], TOLERANCE_KWH))
    overflow = np.round(np.maximum(1 - choice.free_kwh / needed_kwh, 0), 9)
    order = np.lexsort((choice.price, -share, ~drawn, overflow), axis=1)
    return _fill_in_order(choice.open_kwh, order, choice.energy_kwh)
