"""Forecasts for tanks and rooms: a typical store of the appliance's size, set to need its usual energy."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import grey_closing

from feederd.markets.nodal.homes import typical
from feederd.markets.nodal.homes.habits import Habits
from feederd.markets.nodal.homes.timetable import SLOT_HOURS, Timetable
from feederd.markets.nodal.loads import Stores
from feederd.model.appliance import Kind
from feederd.model.arrays import Floats, Ints
from feederd.model.survey import Survey

TANK_KWH_PER_C_PER_KW = 0.08
TANK_LOSS_PER_HOUR = 0.007
TANK_SURROUNDINGS_C = 20.0
ROOM_KWH_PER_C_PER_KW = 0.17
ROOM_LOSS_PER_HOUR = 0.35
# Comfort is weighted so that, at the ordinary price, a store settles this far from its set point.
ORDINARY_DRIFT_C = 0.5
FLAT_OUT_SHARE = 0.02
# A room is in use where it is cooled at least this often, against its most usual slot. Shorter pauses are
# taken for a resting thermostat or the effect of control, and not for an empty home.
_IN_USE_SHARE = 0.5
_LONGEST_PAUSE_HOURS = 3.0
_MAX_HEAT_C = 30.0
_FITTING_ROUNDS = 6
_SLACK_C = 0.05


def forecast_stores(survey: Survey, habits: Habits, timetable: Timetable, price: float) -> Stores:
    rows = np.flatnonzero(survey.is_thermal & habits.is_planned)
    is_tank, hours = survey.is_kind(Kind.WATER_HEATER)[rows], timetable.hours
    tank = is_tank[:, None]
    rated_kw, setpoint_c = survey.rated_kw[rows], survey.setpoint_c[rows]
    daily_kwh = habits.daily_kwh(rows) * hours.sum() / 24
    # The thermostat swings half its dead band either side of the plan.
    min_c = np.minimum(survey.min_c[rows] + survey.dead_band_c[rows] / 2, setpoint_c)
    max_c = np.maximum(survey.max_c[rows] - survey.dead_band_c[rows] / 2, setpoint_c)

    # A tank that may heat only part of the day is taken to be big enough to last through the rest.
    reserve_kwh = daily_kwh * np.minimum((24 - survey.window_hours[rows]) / 12, 1)
    tank_kwh_per_c = np.maximum(
        TANK_KWH_PER_C_PER_KW * rated_kw, reserve_kwh / np.maximum(setpoint_c - min_c, 2)
    )
    kwh_per_c = np.where(is_tank, tank_kwh_per_c, ROOM_KWH_PER_C_PER_KW * rated_kw)
    # A tank that uses very little cannot be losing a typical amount.
    held_kwh_hours = kwh_per_c * np.maximum(setpoint_c - TANK_SURROUNDINGS_C, 1) * hours.sum()
    tank_loss = np.minimum(TANK_LOSS_PER_HOUR, daily_kwh / held_kwh_hours / 2)
    hot_water = timetable.resample(typical.HOT_WATER_SHAPE)

    in_use = np.where(tank, 1, timetable.resample(_find_use(habits, rows)))
    max_kw = rated_kw[:, None] * np.minimum(in_use, timetable.window_share(survey.window[rows]))
    kw_per_c = kwh_per_c * np.where(is_tank, TANK_LOSS_PER_HOUR, ROOM_LOSS_PER_HOUR)
    minded = np.where(tank, 1, max_kw / rated_kw[:, None])
    stores = Stores(
        home=survey.home[rows],
        names=tuple(survey.names[row] for row in rows),
        max_kw=max_kw,
        drawn_kw=np.outer(
            is_tank * (daily_kwh - tank_loss * held_kwh_hours), hot_water / (hot_water @ hours)
        ),
        ambient_c=np.full(max_kw.shape, TANK_SURROUNDINGS_C),
        loss_per_hour=np.where(is_tank, tank_loss, ROOM_LOSS_PER_HOUR),
        gain_c_per_kwh=np.where(is_tank, 1, -1) / kwh_per_c,
        start_c=np.clip(setpoint_c + np.where(is_tank, -ORDINARY_DRIFT_C, ORDINARY_DRIFT_C), min_c, max_c),
        setpoint_c=setpoint_c,
        min_c=np.repeat(min_c[:, None], len(hours), axis=1),
        max_c=np.where(minded > 0, max_c[:, None], max_c[:, None] + 2 * _MAX_HEAT_C),
        comfort_weight=(price * kw_per_c / (2 * ORDINARY_DRIFT_C))[:, None] * minded,
        evenness=FLAT_OUT_SHARE * price / rated_kw,
    )
    return _close_day(_fit_heat(stores, timetable, daily_kwh), hours)


def _find_use(habits: Habits, rows: Ints) -> Floats:
    pause_slots = round(_LONGEST_PAUSE_HOURS / SLOT_HOURS) + 1
    share = grey_closing(habits.running_share(rows), size=(1, pause_slots), mode="wrap")
    in_use: Floats = (share >= _IN_USE_SHARE * share.max(axis=1, keepdims=True)).astype(np.float64)
    return in_use


def _fit_heat(stores: Stores, timetable: Timetable, daily_kwh: Floats) -> Stores:
    """Give each room the weather in which its thermostat would use `daily_kwh`."""
    is_room, shape = stores.gain_c_per_kwh[:, None] < 0, timetable.resample(typical.HEAT_SHAPE)
    heat_c = np.ones(len(stores))
    for _ in range(_FITTING_ROUNDS):
        room_c = stores.start_c[:, None] + np.outer(heat_c, shape)
        stores = replace(stores, ambient_c=np.where(is_room, room_c, stores.ambient_c))
        _, _, used_kwh = _run_thermostats(stores, timetable.hours)
        heat_c = np.minimum(heat_c * daily_kwh / np.maximum(used_kwh, 1e-9), _MAX_HEAT_C)
    return stores


def _close_day(stores: Stores, hours: Floats) -> Stores:
    """Start where a thermostat would be at midnight, and end no worse off.

    No limit is stricter than the thermostat itself achieves: a unit that is too small for its room would
    otherwise be planned flat out all day.
    """
    start_c, temp_c, _ = _run_thermostats(stores, hours)
    min_c, max_c, heats = stores.min_c.copy(), stores.max_c.copy(), stores.gain_c_per_kwh > 0
    min_c[heats, -1], max_c[~heats, -1] = start_c[heats], start_c[~heats]
    min_c, max_c = np.minimum(min_c, temp_c - _SLACK_C), np.maximum(max_c, temp_c + _SLACK_C)
    return replace(stores, start_c=start_c, min_c=min_c, max_c=max_c)


def _run_thermostats(stores: Stores, hours: Floats) -> tuple[Floats, Floats, Floats]:
    """Hold `start_c` as nearly as possible for two days. Return the second's start, course and kWh."""
    lost, course_c, kw = stores.loss_share(hours), np.empty_like(stores.max_kw), np.empty_like(stores.max_kw)
    temp_c = midnight_c = stores.start_c
    for _ in range(2):
        midnight_c = temp_c
        for t, length in enumerate(hours):
            c_per_kw = stores.gain_c_per_kwh * length
            idle_c = (
                temp_c + lost[:, t] * (stores.ambient_c[:, t] - temp_c) - c_per_kw * stores.drawn_kw[:, t]
            )
            kw[:, t] = np.clip((stores.start_c - idle_c) / c_per_kw, 0, stores.max_kw[:, t])
            course_c[:, t] = temp_c = idle_c + c_per_kw * kw[:, t]
    return midnight_c, course_c, kw @ hours
