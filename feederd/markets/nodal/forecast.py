"""Each home's forecast of its own day, from its readings, the survey and typical values."""

from datetime import datetime, time, timedelta

import numpy as np

from feederd.markets.nodal.homes import typical
from feederd.markets.nodal.homes.habits import Habits, blend
from feederd.markets.nodal.homes.sessions import forecast_cars, forecast_jobs
from feederd.markets.nodal.homes.stores import forecast_stores
from feederd.markets.nodal.homes.timetable import Timetable
from feederd.markets.nodal.loads import Batteries, HomeLoads
from feederd.model.arrays import Floats
from feederd.model.prices import Horizon
from feederd.model.settings import Settings, TariffSettings
from feederd.model.survey import Survey
from feederd.model.usage import SLOTS, Usage

# A forecast's typical error: this much, plus this share of the load and of the solar output.
ERROR_KW = 0.05
ERROR_SHARE = 0.4
# The typical error counts for as much as this many days of readings.
_TYPICAL_ERROR_DAYS = 2.0

BATTERY_START_SHARE = 0.5
BATTERY_RESERVE_SHARE = 0.2
# The wear on a kWh at full power, as a share of the ordinary price, and equation 14's alpha2 / alpha1.
BATTERY_WEAR_SHARE = 0.1
BATTERY_CYCLING_RATIO = 0.5


def forecast_loads(survey: Survey, settings: Settings, horizon: Horizon, usage: Usage) -> HomeLoads:
    """The loads of `horizon`'s day. Whatever the survey and the readings say, every home has a plan."""
    timetable, habits = Timetable(horizon, settings.zone, survey.window_masks), Habits(survey, usage)
    price = _ordinary_price(settings.tariff)
    unplanned_kw = np.zeros((len(survey.homes), SLOTS))
    np.add.at(unplanned_kw, survey.home[~habits.is_planned], habits.typical_kw[~habits.is_planned])
    solar_kw = timetable.resample(_typical_solar_kw(survey, settings, horizon))
    load_kw = timetable.resample(typical.BASE_KW + unplanned_kw)

    observed_kw = timetable.resample(usage.base_kw)
    alike = np.asarray(2 * solar_kw.any(axis=1) + unplanned_kw.any(axis=1), np.int64)
    net_kw = blend(observed_kw, load_kw - solar_kw, alike)
    days = np.isfinite(observed_kw).sum(axis=0)
    # A metered base load is already net of solar.
    unmetered_solar_kw = solar_kw * (days == 0)
    error_kw = ERROR_KW + ERROR_SHARE * np.where(days == 0, np.hypot(load_kw, solar_kw), np.abs(net_kw))
    return HomeLoads(
        homes=survey.homes,
        hours=horizon.hours,
        fixed_kw=net_kw + unmetered_solar_kw,
        variance_kw2=_variance_kw2(observed_kw, error_kw),
        solar_kw=unmetered_solar_kw,
        cars=forecast_cars(survey, habits, timetable, price),
        stores=forecast_stores(survey, habits, timetable, price),
        jobs=forecast_jobs(survey, habits, timetable, price),
        batteries=_forecast_batteries(survey, habits, timetable, price),
    )


def _ordinary_price(tariff: TariffSettings) -> float:
    """The price that every weight is scaled by. A tariff may be free outside its periods, or throughout."""
    prices = (tariff.price_per_kwh, *(period.price_per_kwh for period in tariff.periods))
    return float(next((price for price in prices if price > 0), TariffSettings().price_per_kwh))


def _typical_solar_kw(survey: Survey, settings: Settings, horizon: Horizon) -> Floats:
    panels_kw = np.array([settings.homes.solar_kw.get(home, 0.0) for home in survey.homes])
    summer_time = datetime.combine(horizon.day, time(12), settings.zone).dst() or timedelta()
    return np.outer(panels_kw, typical.solar_kw_per_kw(12 + summer_time / timedelta(hours=1)))


def _variance_kw2(observed_kw: Floats, typical_error_kw: Floats) -> Floats:
    """The spread between days, pooled with the typical error, and widened for the error of the mean."""
    days = np.maximum(np.isfinite(observed_kw).sum(axis=0), 1)
    squares = np.nansum((observed_kw - np.nansum(observed_kw, axis=0) / days) ** 2, axis=0)
    pooled = squares * (1 + 1 / days) + _TYPICAL_ERROR_DAYS * typical_error_kw**2
    variance_kw2: Floats = pooled / (days - 1 + _TYPICAL_ERROR_DAYS)
    return variance_kw2


def _forecast_batteries(survey: Survey, habits: Habits, timetable: Timetable, price: float) -> Batteries:
    rows = np.flatnonzero(survey.is_battery & habits.is_planned)
    rated_kw, capacity_kwh = survey.rated_kw[rows], survey.capacity_kwh[rows]
    wear_weight = BATTERY_WEAR_SHARE * price / rated_kw
    return Batteries(
        home=survey.home[rows],
        names=tuple(survey.names[row] for row in rows),
        charge_kw=rated_kw,
        discharge_kw=rated_kw,
        open_share=timetable.window_share(survey.window[rows]),
        start_kwh=BATTERY_START_SHARE * capacity_kwh,
        min_kwh=BATTERY_RESERVE_SHARE * capacity_kwh,
        capacity_kwh=capacity_kwh,
        wear_weight=wear_weight,
        cycling_weight=BATTERY_CYCLING_RATIO * wear_weight,
    )
