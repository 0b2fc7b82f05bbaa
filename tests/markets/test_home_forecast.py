"""Forecasts from the survey and from readings."""

from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pytest

from feederd.inputs.site import load_site
from feederd.markets.nodal.forecast import forecast_loads
from feederd.markets.nodal.households import Households
from feederd.model.appliance import JOBS, Appliance, Kind
from feederd.model.prices import Horizon
from feederd.model.settings import HomeSettings, NetworkSettings, Settings, TariffSettings
from feederd.model.survey import Survey
from feederd.model.usage import SLOTS, Usage
from feederd.model.window import Window, parse_window
from feederd.simulation.demo import DEMO_START, write_demo_site
from feederd.simulation.modelled import ModelledHomes
from tests.markets.cases import assert_whole_runs, planned_kw

CLOCK = np.arange(SLOTS) / 4
ORDINARY_DAY, SHORT_DAY, LONG_DAY = date(2026, 7, 1), date(2026, 3, 29), date(2026, 10, 25)


def between(start, end):
    return (CLOCK - start) % 24 < (end - start) % 24


def unknown(survey, days):
    return Usage(*(np.full((days, rows, SLOTS), np.nan) for rows in (len(survey.homes), *[len(survey)] * 2)))


def forecast(
    survey, usage=None, day=ORDINARY_DAY, minutes=60, price="0.25", solar_kw=(), zone="Europe/London"
):
    settings = Settings(
        name="site",
        timezone=zone,
        network=NetworkSettings(file="network.dss"),
        homes=HomeSettings(appliances="appliances.csv", solar_kw=dict(solar_kw)),
        tariff=TariffSettings(price_per_kwh=Decimal(price)),
    )
    return forecast_loads(
        survey, settings, Horizon.of(day, settings.zone, minutes), usage or unknown(survey, 0)
    )


def plan(loads, price=0.25):
    homes, prices = Households(loads), np.broadcast_to(price, loads.fixed_kw.shape)
    homes.respond(prices)
    homes.commit(prices)
    return homes.plans()


def one(kind, rated_kw, **answers):
    return Survey(["a"], [Appliance("a", kind.label, kind, rated_kw, **answers)])


def week(kw, state=1.0):
    """Seven days of one home with one appliance."""
    return Usage(*(np.broadcast_to(each, (7, 1, SLOTS)).astype(float) for each in (0.4, kw, state)))


def test_base_load_follows_readings_and_its_variance_is_never_zero():
    survey = Survey(["steady", "erratic"], [])
    usage = unknown(survey, 7)
    usage.base_kw[:, 0] = np.where(between(18, 19), 2.0, 0.0)
    usage.base_kw[:, 1] = np.array([0, 2, 0, 2, 0, 2, np.nan])[:, None]
    usage.base_kw[2, 0] = usage.base_kw[:, 0, 73] = np.nan
    loads = forecast(survey, usage)
    np.testing.assert_allclose(loads.fixed_kw, [2.0 * (np.arange(24) == 18), np.ones(24)], atol=1e-12)
    assert (loads.variance_kw2[0] > 0).all()
    np.testing.assert_allclose(loads.variance_kw2[1], 1, rtol=0.2)


def test_readings_take_over_from_typical_values_as_days_accumulate():
    survey, means_kw = Survey(["a"], []), []
    for days in range(5):
        usage = unknown(survey, days)
        usage.base_kw[:] = 3.0
        means_kw.append(forecast(survey, usage).fixed_kw.mean())
    assert (np.diff(means_kw) > 0).all()
    assert means_kw[-1] == pytest.approx(3)


def test_solar_is_counted_once():
    survey = Survey(["metered", "new"], [])
    usage = unknown(survey, 7)
    usage.base_kw[:, 0] = -1.5
    loads = forecast(survey, usage, solar_kw={"metered": 5, "new": 5})
    np.testing.assert_allclose(loads.fixed_kw[0] - loads.solar_kw[0], -1.5)
    assert loads.solar_kw[1].sum() == pytest.approx(20, rel=0.01)


def test_an_appliance_that_its_meter_never_reports_is_not_planned():
    survey = Survey(["metered", "new"], [Appliance(home, "ev", Kind.EV, 7) for home in ("metered", "new")])
    usage = unknown(survey, 7)
    usage.base_kw[:, 0] = 1.0
    plans = plan(forecast(survey, usage))
    assert plans.appliances == (("new", "ev"),)
    np.testing.assert_allclose(plans.home_kw[0], 1)


def test_a_car_needs_its_usual_energy_whenever_it_is_plugged_in():
    usage = week(4.0 * between(1, 3), between(21.5, 6))
    usage.appliance_kw[3] = usage.state_share[3] = np.nan
    cars = forecast(one(Kind.EV, 4), usage).cars
    assert cars.energy_kwh == pytest.approx([8])
    np.testing.assert_allclose(cars.max_kw[0], [4] * 6 + [0] * 15 + [2, 4, 4])


def test_a_morning_without_charging_does_not_mean_an_idle_car():
    survey = one(Kind.EV, 7)
    usage = unknown(survey, 1)
    usage.base_kw[..., :56], usage.appliance_kw[..., :56] = 0.3, 0
    assert forecast(survey, usage).cars.energy_kwh == pytest.approx(forecast(survey).cars.energy_kwh)


def test_a_job_is_open_from_when_it_is_asked_for_and_not_from_when_it_ran():
    on_days = np.array([1, 0, 1, 0, 1, 0, 1])[:, None, None]
    usage = week(2.0 * between(22, 23) * on_days, between(17, 23.5) * on_days)
    jobs = forecast(one(Kind.DISHWASHER, 2, run_minutes=60, ready_by_minute=390), usage).jobs
    assert jobs.energy_kwh == pytest.approx([2 * 4 / 7])
    np.testing.assert_allclose(jobs.max_kw[0] / jobs.running_kw, [1] * 6 + [0.5] + [0] * 10 + [1] * 7)


def test_a_cycle_longer_than_its_window_starts_as_it_opens():
    loads = forecast(one(Kind.DRYER, 2, window=parse_window("23:15-23:45"), run_minutes=90))
    hours_run = plan(loads).appliance_kw[0] / loads.jobs.running_kw
    np.testing.assert_allclose(hours_run, [0.75] + [0] * 22 + [0.75])


def test_a_room_is_cooled_when_it_is_in_use_despite_a_pause_under_control():
    in_use = between(10, 22)
    loads = forecast(one(Kind.AIR_CONDITIONER, 2), week(0.8 * (in_use & ~between(17, 19))))
    kw = plan(loads).appliance_kw[0]
    np.testing.assert_array_equal(kw > 0, in_use[::4])
    assert kw.sum() == pytest.approx(8, rel=0.1)


@pytest.mark.parametrize("window", ["00:00-24:00", "22:00-07:00"])
def test_a_tank_takes_its_usual_energy_inside_its_window(window):
    survey = one(Kind.WATER_HEATER, 3.6, window=parse_window(window))
    kw = plan(forecast(survey, week(3.0 * between(1, 5)))).appliance_kw[0]
    assert kw.sum() == pytest.approx(12, rel=0.05)
    assert not kw[~parse_window(window).mask()[::60]].any()


def test_plans_do_not_depend_on_the_currency():
    survey = Survey(["a"], [Appliance("a", kind.label, kind, 3) for kind in Kind])
    prices = 0.25 + 0.1 * np.sin(np.arange(24) / 4)
    dollars, yen = plan(forecast(survey), prices), plan(forecast(survey, price="25"), 100 * prices)
    np.testing.assert_allclose(yen.appliance_kw, dollars.appliance_kw, atol=1e-6)
    assert dollars.appliance_kw[0].sum() == pytest.approx(12, abs=0.15)


def random_survey(rng):
    appliances = []
    for index in range(240):
        spans = tuple(map(tuple, rng.choice(1440, (rng.integers(1, 3), 2), replace=False).tolist()))
        answers = {
            "window": Window(spans) if rng.random() < 0.7 else Window(),
            "ready_by_minute": int(rng.integers(1441)) if rng.random() < 0.6 else None,
            "run_minutes": float(rng.choice([5, 55, 70, 200, 600, 1440])),
        }
        appliances.append(
            Appliance(f"h{index % 30}", f"a{index}", Kind(index // 30), rng.uniform(0.1, 11), **answers)
        )
    return Survey([f"h{index}" for index in range(31)], appliances)


@pytest.mark.parametrize("minutes", [15, 30, 60])
@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/London", SHORT_DAY, 23),
        ("Europe/London", ORDINARY_DAY, 24),
        ("Europe/London", LONG_DAY, 25),
        ("America/Santiago", date(2026, 9, 6), 23),
        ("America/Santiago", date(2026, 4, 4), 25),
        ("Australia/Lord_Howe", date(2026, 4, 5), 24.5),
    ],
)
def test_any_survey_and_readings_give_every_home_a_plan(zone, day, hours, minutes):
    rng = np.random.default_rng([minutes, day.toordinal()])
    survey = random_survey(rng)
    usage = unknown(survey, int(rng.integers(4)))
    for column, most in zip(vars(usage).values(), (3, 12, 1), strict=True):
        scale = most * rng.choice([0, 0.05, 1, np.nan], (column.shape[1], 1))
        column[:] = np.where(rng.random(column.shape) < 0.3, np.nan, scale * rng.random(column.shape))
    loads = forecast(survey, usage, day, minutes, price=rng.choice(["0", "0.25"]), zone=zone)
    plans = plan(loads, rng.normal(0.25, 0.3, loads.fixed_kw.shape))
    assert loads.hours.sum() == hours
    assert np.isfinite(plans.home_kw).all()
    assert (loads.variance_kw2 > 0).all()
    assert_whole_runs(loads, plans)


@pytest.mark.parametrize("day", [SHORT_DAY, ORDINARY_DAY, LONG_DAY])
@pytest.mark.parametrize("kind", JOBS)
def test_cheap_hours_cannot_draw_a_job_out_of_its_window_or_past_its_deadline(kind, day):
    survey = one(kind, 2, window=parse_window("22:00-09:00"), ready_by_minute=6 * 60, run_minutes=150)
    loads = forecast(survey, day=day)
    clock = np.array({SHORT_DAY: [0, *range(2, 24)], LONG_DAY: [0, 1, *range(1, 24)]}.get(day, range(24)))
    allowed = (clock >= 22) | (clock < 6)
    kw = planned_kw(loads, loads.jobs, plan(loads, np.where(allowed, 1.0, -1.0)))[0]
    assert kw[allowed].sum() == pytest.approx(2.5 * loads.jobs.running_kw[0])
    assert not kw[~allowed].any()


def test_the_demo_is_forecast_from_its_survey_and_better_from_its_readings(tmp_path):
    site = load_site(write_demo_site(tmp_path, seed=3))
    survey, zone = site.survey, site.settings.zone
    homes = ModelledHomes(survey, zone, DEMO_START, seed=3)
    seen = [homes.step().snapshot for _ in range(1440)]
    columns = (
        [each.kw - survey.sum_by_home(each.appliance_kw) for each in seen],
        [each.appliance_kw for each in seen],
        [np.isfinite(each.state) for each in seen],
    )
    usage = Usage(*(np.reshape(each, (SLOTS, 15, -1)).mean(axis=1).T[None] for each in columns))
    used_kwh = sum(each.kw.sum() for each in seen) / 60
    horizon = Horizon.of(DEMO_START.astimezone(zone).date() + timedelta(days=1), zone, 60)
    for known, tolerance in ((unknown(survey, 0), 0.25), (usage, 0.05)):
        plans = plan(forecast_loads(survey, site.settings, horizon, known))
        assert plans.home_kw.sum() == pytest.approx(used_kwh, rel=tolerance)
