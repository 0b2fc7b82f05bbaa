"""How many minutes each appliance can still wait before a deadline or a comfort limit is at risk."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from feederd.controllers.lookahead.history import History
from feederd.controllers.thermostats import Thermostats
from feederd.model.appliance import Kind
from feederd.model.arrays import Floats
from feederd.model.days import MINUTES_PER_DAY, minute_of_day
from feederd.model.survey import Survey

# Kept in hand before every deadline, for lost readings and for the wait between cycles.
DEADLINE_RESERVE_MINUTES = 30.0
# Chargers lose some energy and slow down near full, and jobs overrun.
NEED_ALLOWANCE = 1.2
# A car that reports no charge is taken to lack this share of whatever room its battery could still have.
UNSEEN_CHARGE_SHARE = 0.5
# The longest that one session waits: a wash always, and a car or pump if it has no `ready_by`.
LONGEST_WET_WAIT_MINUTES = 120.0
LONGEST_WAIT_MINUTES = 240.0

# Only this share of the way from set point to comfort limit is used. The rest is for the next shower.
USABLE_COMFORT = 0.5
# For a tank and a room: the least drift assumed while it is held, and the longest hold with no temperature.
_LEAST_DRIFT_C_PER_MINUTE = (0.05, 0.08)
_LONGEST_BLIND_HOLD_MINUTES = (30.0, 16.0)
# A tank must be hot again when its window closes.
_REHEAT_MINUTES_PER_C = 10.0


class Slack:
    def __init__(self, survey: Survey, zone: ZoneInfo, history: History) -> None:
        self._survey, self._zone, self._history = survey, zone, history
        self._thermostats = Thermostats(survey)
        self._is_tank = survey.kind == Kind.WATER_HEATER
        self._has_deadline = ~np.isnan(survey.ready_by_minute)
        self._ready_by = np.nan_to_num(survey.ready_by_minute).astype(np.int64)
        self._session_kwh = np.where(
            survey.is_job, survey.rated_kw * survey.run_minutes / 60, survey.capacity_kwh
        )
        waits = np.where(self._has_deadline, np.inf, LONGEST_WAIT_MINUTES)
        self._longest_wait = np.where(survey.is_wet, LONGEST_WET_WAIT_MINUTES, waits)

        two_days = np.tile(survey.window_masks, 2)
        self._open_before = np.pad(np.cumsum(two_days, axis=1), ((0, 0), (1, 0)))
        minutes = np.arange(2 * MINUTES_PER_DAY)
        next_closed = np.minimum.accumulate(np.where(two_days, np.inf, minutes)[:, ::-1], axis=1)[:, ::-1]
        self._closes_in = next_closed - minutes

    def minutes(self, at: datetime, state: Floats, wanted_kw: Floats) -> Floats:
        minute = minute_of_day(at, self._zone)
        closes_in = self._closes_in[self._survey.window, minute]
        by_deadline = self._until_deadline(minute, closes_in, state, wanted_kw) - self._minutes_lost(at)
        by_session = np.minimum(by_deadline, self._longest_wait - self._history.waited_minutes)
        return np.where(self._survey.is_thermal, self._until_discomfort(closes_in, state), by_session)

    def _until_deadline(self, minute: int, closes_in: Floats, state: Floats, wanted_kw: Floats) -> Floats:
        survey = self._survey
        unserved_kwh = self._session_kwh - self._history.served_kwh
        guess_kwh = np.where(survey.is_job, unserved_kwh, UNSEEN_CHARGE_SHARE * unserved_kwh)
        left_kwh = np.where(np.isnan(state), guess_kwh, (1 - state) * self._session_kwh)
        rate_kw = np.where(
            survey.is_job | (wanted_kw <= 0), survey.rated_kw, np.minimum(wanted_kw, survey.rated_kw)
        )
        need = NEED_ALLOWANCE * 60 * np.maximum(left_kwh, 0) / rate_kw

        deadline = minute + (self._ready_by - minute) % MINUTES_PER_DAY
        open_minutes = self._open_before[survey.window, deadline] - self._open_before[survey.window, minute]
        slack = np.where(self._has_deadline, open_minutes, closes_in) - need
        slack = np.where(survey.is_wet, np.minimum(slack, closes_in), slack) - DEADLINE_RESERVE_MINUTES

        # A home's dryer usually waits for its washer, so the washer must leave it time.
        is_dryer = survey.kind == Kind.DRYER
        dryer_slack = np.full(len(survey.homes), np.inf)
        whole_run = slack + need - NEED_ALLOWANCE * survey.run_minutes
        np.minimum.at(dryer_slack, survey.home[is_dryer], whole_run[is_dryer])
        return np.where(survey.kind == Kind.WASHER, np.minimum(slack, dryer_slack[survey.home] - need), slack)

    def _until_discomfort(self, closes_in: Floats, state: Floats) -> Floats:
        thermostats, history = self._thermostats, self._history
        deficit_c = thermostats.deficit_c(state)
        drift = np.maximum(history.drift_c_per_minute, np.where(self._is_tank, *_LEAST_DRIFT_C_PER_MINUTE))
        seen = (USABLE_COMFORT * thermostats.comfort_limit_c - deficit_c) / drift
        blind = np.where(self._is_tank, *_LONGEST_BLIND_HOLD_MINUTES) - history.waited_minutes
        lacking_c = (
            np.where(np.isnan(state), thermostats.comfort_limit_c, deficit_c) + thermostats.half_band_c
        )
        reheat = np.where(
            self._is_tank, closes_in - _REHEAT_MINUTES_PER_C * lacking_c - DEADLINE_RESERVE_MINUTES, np.inf
        )
        return np.minimum(np.where(np.isnan(state), blind, seen), reheat)

    def _minutes_lost(self, at: datetime) -> float:
        """When the clocks go forward tonight, every deadline is nearer than it looks."""
        today, tomorrow = (
            each.astimezone(self._zone).utcoffset() or timedelta(0) for each in (at, at + timedelta(days=1))
        )
        return max((tomorrow - today).total_seconds() / 60, 0.0)
