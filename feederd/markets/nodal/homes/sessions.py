"""Forecasts for cars and jobs: how much each needs, and when it can have it."""

from dataclasses import dataclass

import numpy as np

from feederd.markets.nodal.homes import typical
from feederd.markets.nodal.homes.habits import Habits
from feederd.markets.nodal.homes.rounding import TOLERANCE_KWH, can_run_unbroken
from feederd.markets.nodal.homes.timetable import Timetable
from feederd.markets.nodal.loads import Cars, Jobs
from feederd.model.appliance import Kind
from feederd.model.arrays import Bools, Floats, Ints
from feederd.model.days import MINUTES_PER_DAY
from feederd.model.survey import Survey

# As shares of the ordinary price: what an hour's wait adds to a kWh, and what running flat out adds.
WAIT_SHARE_PER_HOUR = 0.003
FLAT_OUT_SHARE = 0.05
# What a car goes without at the ordinary price. It gives up as much again for each multiple of that price.
ORDINARY_SHORTFALL_KWH = 0.1
# A plan is no use before the car is home or the job is asked for, so it starts when they mostly have been.
_READY_QUANTILE = 0.75
# Even a job that was not run all week has a time planned, in case it is wanted.
_MIN_RUNS_A_DAY = 0.05
# With no deadline, a household's day is taken to turn over when it is quietest.
_QUIET_MINUTE = 4 * 60


@dataclass(frozen=True)
class _Openings:
    """The interval in which each session opens, and the share of every interval that is open."""

    first: Ints
    share: Floats


def forecast_cars(survey: Survey, habits: Habits, timetable: Timetable, price: float) -> Cars:
    rows = np.flatnonzero(survey.is_kind(Kind.EV) & habits.is_planned)
    rated_kw, energy_kwh = survey.rated_kw[rows], habits.daily_kwh(rows)
    opens = _usual_start(survey, habits, rows)
    due = _ready_by(survey, rows, typical.CAR_LEAVES_MINUTE)
    leaves = habits.usual_minute(rows, -1, opens, due, 0.5)
    minutes = _until(opens, leaves)
    minutes = np.where(_has_deadline(survey, rows), np.minimum(minutes, _until(opens, due)), minutes)
    session = _find_openings(survey, timetable, rows, opens, minutes, energy_kwh / rated_kw)
    max_kw = rated_kw[:, None] * session.share
    return Cars(
        home=survey.home[rows],
        names=tuple(survey.names[row] for row in rows),
        max_kw=max_kw,
        energy_kwh=np.minimum(energy_kwh, max_kw @ timetable.hours),
        wait_price=WAIT_SHARE_PER_HOUR * price * timetable.hours_since(session.first),
        evenness=FLAT_OUT_SHARE * price / rated_kw,
        shortfall_weight=np.full(len(rows), price / (2 * ORDINARY_SHORTFALL_KWH)),
    )


def forecast_jobs(survey: Survey, habits: Habits, timetable: Timetable, price: float) -> Jobs:
    """A job that runs on some days only is planned for its whole run, at that share of its power."""
    rows = np.flatnonzero(survey.is_job & habits.is_planned)
    rated_kw, is_wet = survey.rated_kw[rows], survey.is_wet[rows]
    run_hours = np.minimum(survey.run_minutes[rows] / 60, np.where(is_wet, np.inf, survey.window_hours[rows]))
    runs = np.maximum(habits.daily_kwh(rows) / (rated_kw * run_hours), _MIN_RUNS_A_DAY)
    running_kw, run_hours = rated_kw * np.minimum(runs, 1), run_hours * np.maximum(runs, 1)
    opens = _usual_start(survey, habits, rows)
    _, patience = typical.wanted_minutes(survey.kind[rows])
    minutes = np.where(_has_deadline(survey, rows), _until(opens, _ready_by(survey, rows, 0)), patience)
    session = _find_openings(survey, timetable, rows, opens, minutes, run_hours)
    return Jobs(
        home=survey.home[rows],
        names=tuple(survey.names[row] for row in rows),
        max_kw=running_kw[:, None] * session.share,
        energy_kwh=running_kw * np.minimum(run_hours, session.share @ timetable.hours),
        wait_price=WAIT_SHARE_PER_HOUR * price * timetable.hours_since(session.first),
        evenness=FLAT_OUT_SHARE * price / running_kw,
        running_kw=running_kw,
        opens=session.first,
        unbroken=is_wet,
    )


def _has_deadline(survey: Survey, rows: Ints) -> Bools:
    return np.isfinite(survey.ready_by_minute[rows])


def _ready_by(survey: Survey, rows: Ints, otherwise: Ints | int) -> Ints:
    minute = np.where(_has_deadline(survey, rows), survey.ready_by_minute[rows], otherwise)
    return minute.astype(np.int64) % MINUTES_PER_DAY


def _until(start: Ints, end: Ints) -> Ints:
    """The minutes from `start` to the next `end`, from 1 to a whole day."""
    minutes: Ints = (end - start - 1) % MINUTES_PER_DAY + 1
    return minutes


def _usual_start(survey: Survey, habits: Habits, rows: Ints) -> Ints:
    expected, _ = typical.wanted_minutes(survey.kind[rows])
    return habits.usual_minute(rows, 1, _ready_by(survey, rows, _QUIET_MINUTE), expected, _READY_QUANTILE)


def _find_openings(
    survey: Survey, timetable: Timetable, rows: Ints, opens: Ints, minutes: Ints, run_hours: Floats
) -> _Openings:
    """Each usual session within its window or, where that is too short, the whole day before its deadline.

    A wet cycle that is longer than its window allows starts as the window opens, and runs on to its end.
    """
    window, is_wet, hours = survey.window[rows], survey.is_wet[rows], timetable.hours

    def fits(first: Ints, share: Floats) -> Bools:
        in_one = can_run_unbroken(share, np.ones(len(rows)), first, run_hours, hours)
        return np.where(is_wet, in_one, share @ hours + TOLERANCE_KWH >= run_hours)

    usual = fits(timetable.interval_of(opens), timetable.session_share(window, opens, minutes))
    deadline = _ready_by(survey, rows, timetable.window_opens[window])
    # The interval that holds the deadline belongs to the end of the session, so the next one begins it.
    opens = np.where(usual, opens, timetable.next_edge(deadline))
    first = timetable.interval_of(opens)
    share = timetable.session_share(window, opens, np.where(usual, minutes, _until(opens, deadline)))

    overruns = np.flatnonzero(is_wet & ~fits(first, share))
    starts = timetable.window_opens[window[overruns]]
    first[overruns] = opening = timetable.interval_of(starts)
    closed_hours = -((timetable.next_edge(starts) - starts) % MINUTES_PER_DAY) / 60 % hours[opening]
    share[overruns] = timetable.hours_since(opening) < (closed_hours + run_hours[overruns])[:, None]
    share[overruns, opening] = 1 - closed_hours / hours[opening]
    return _Openings(first, share)
