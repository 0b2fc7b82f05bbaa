import tracemalloc
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from feederd.model.appliance import WET, Kind
from feederd.model.command import Action, Command
from feederd.model.days import minute_of_day, to_datetime
from feederd.model.survey import Survey
from feederd.model.window import parse_window
from feederd.simulation.modelled import ModelledHomes
from feederd.simulation.timeline import Day
from feederd.simulation.weather import SyntheticClimate
from tests.simulation.scenes import (
    BRISBANE,
    WEDNESDAY,
    actions_in_force,
    command_all,
    random_commands,
    run,
    street,
)

NOON = WEDNESDAY + timedelta(hours=12)


def start(survey, when=NOON, seed=1, zone=BRISBANE):
    return ModelledHomes(survey, zone, when, seed)


@pytest.fixture(scope="module", params=[0, 1])
def trial(request):
    """The same street for a day, left alone and under thousands of random commands."""
    survey, start_s = street(8), NOON.timestamp()
    sent = random_commands(survey, request.param, start_s, 1440, 6000)
    free = run(start(survey, seed=request.param), 1440)
    held = run(start(survey, seed=request.param), 1440, lambda minute, _: sent.get(minute, ()))
    return survey, free, held, actions_in_force(survey, sent, start_s, 1440)


def test_off_draws_nothing_and_defer_starts_nothing(trial):
    _, _, held, actions = trial
    running = held.appliance_kw > 0
    assert not running[actions == "off"].any()
    deferred = actions[1:] == "defer"
    assert not running[1:][deferred & ~running[:-1]].any()
    assert running[1:][deferred & running[:-1]].mean() > 0.9


def test_a_car_charges_in_every_minute_that_no_command_forbids(trial):
    survey, _, held, actions = trial
    wants = (survey.kind == Kind.EV) & (held.state < 1) & (actions != "off") & (actions != "defer")
    assert wants.any()
    assert (held.appliance_kw[wants] > 0).all()


def test_customers_behave_the_same_with_and_without_control(trial):
    survey, free, held, _ = trial
    assert not np.array_equal(free.appliance_kw, held.appliance_kw)
    background = [each.kw - [survey.sum_by_home(kw) for kw in each.appliance_kw] for each in (free, held)]
    np.testing.assert_allclose(*background, atol=1e-9)
    cars = survey.kind == Kind.EV
    np.testing.assert_array_equal(np.isnan(free.state[:, cars]), np.isnan(held.state[:, cars]))
    asked = [np.diff(np.isnan(each.state[:, survey.is_wet]).astype(int), axis=0) < 0 for each in (free, held)]
    assert asked[0].any()
    np.testing.assert_array_equal(*asked)


def test_a_seed_repeats_and_another_differs():
    first, again, other = (run(start(street(3), seed=seed), 500).kw for seed in (4, 4, -4))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_later_start_joins_the_same_day_under_way():
    survey = street(5, Kind.EV, *WET)
    whole = run(start(survey), 600)
    late = run(start(survey, NOON + timedelta(minutes=450, seconds=20)), 150)
    np.testing.assert_array_equal(late.time_s, whole.time_s[450:])
    np.testing.assert_allclose(late.kw, whole.kw[450:])


@pytest.mark.parametrize("kind", [Kind.EV, Kind.POOL_PUMP, Kind.DRYER])
def test_energy_served_plus_backlog_is_the_uncontrolled_energy_at_every_minute(kind):
    survey = street(10, kind)
    sent = random_commands(survey, 2, NOON.timestamp(), 700, 900)
    free = run(start(survey), 1080)
    held = run(start(survey), 1080, lambda minute, _: sent.get(minute, ()))
    behind_kwh = np.cumsum((free.kw - held.kw).sum(axis=1)) / 60
    assert behind_kwh.max() > 0.5
    np.testing.assert_allclose(held.backlog_kwh, behind_kwh, atol=1e-6)


def test_charge_gained_is_the_energy_drawn():
    day = run(start(street(10, Kind.EV, capacity_kwh=50)), 1440)
    gained_kwh = np.diff(day.state, axis=0) * 50
    plugged_in = ~np.isnan(gained_kwh)
    np.testing.assert_allclose(gained_kwh[plugged_in], day.appliance_kw[:-1][plugged_in] / 60, atol=1e-9)
    assert np.isnan(day.state[0]).all()
    assert not day.appliance_kw[np.isnan(day.state)].any()


def test_a_car_held_all_night_misses_its_deadline():
    survey = street(3, Kind.EV, ready_by_minute=6 * 60)
    homes = start(survey)
    run(homes, 1440, command_all(survey, Action.OFF, 0, 1440))
    deadline_s = (WEDNESDAY + timedelta(hours=30)).timestamp()
    assert homes.service().missed_deadlines == {(car, deadline_s) for car in range(3)}


def test_cut_cycles_are_counted_once_and_some_restart():
    survey = street(100, Kind.DISHWASHER)
    homes = start(survey)
    day = run(homes, 900, command_all(survey, Action.OFF, 480, 484))
    cut = (day.state[480] > 0) & (day.state[480] < 1)
    assert homes.service().wet_cycles_cut == cut.sum()
    assert homes.service().wet_cycles == day.appliance_kw.any(axis=0).sum() == 75
    restarted = cut & (day.state[484] == 0)
    assert 0 < restarted.sum() < cut.sum()
    minutes = (day.appliance_kw > 0).sum(axis=0)
    np.testing.assert_allclose(minutes[cut], 60 * (1 + day.state[480] * restarted)[cut])


def test_a_deferred_job_reports_waiting_then_progress_then_done():
    survey = street(10, Kind.WASHER, run_minutes=50)
    homes = start(survey)
    day = run(homes, 900, command_all(survey, Action.DEFER, 0, 720))
    waiting = day.state[719] == 0
    expected = np.concatenate([np.arange(50) / 50, np.ones(30), np.full(100, np.nan)])
    assert waiting.any()
    for progress in day.state[720:, waiting].T:
        np.testing.assert_allclose(progress, expected, atol=1e-12)
    assert homes.service().wet_cycles_cut == 0


@pytest.mark.parametrize(
    ("text", "ready_by"),
    [
        ("00:00-24:00", None),
        ("00:00-24:00", 1020),
        ("A", 420),
        ("A+B", None),
        ("B", 420),
        ("09:00-17:00", 1020),
    ],
)
def test_left_alone_appliances_keep_their_windows_and_deadlines(text, ready_by):
    window = parse_window(text)
    survey = street(8, Kind.EV, Kind.POOL_PUMP, *WET, window=window, ready_by_minute=ready_by)
    homes = start(survey, WEDNESDAY)
    running = run(homes, 1440).appliance_kw > 0
    closed = ~window.mask()
    assert not running[closed][:, ~survey.is_wet].any()
    assert not (running[1:] & ~running[:-1])[closed[1:]].any()
    assert (running[:, survey.kind == Kind.POOL_PUMP].sum(axis=0) == 480).all()
    assert not homes.service().missed_deadlines


@pytest.mark.parametrize("day", ["2026-03-28", "2026-10-24"])
def test_windows_follow_the_wall_clock_across_a_change(day):
    london = ZoneInfo("Europe/London")
    survey = street(2, Kind.POOL_PUMP, window=parse_window("04:00-06:00"), run_minutes=120)
    days = run(start(survey, datetime.fromisoformat(day).replace(tzinfo=london), zone=london), 2800)
    on_s = days.time_s[days.appliance_kw[:, 0] > 0, 0]
    assert [minute_of_day(to_datetime(each), london) for each in on_s] == [*range(240, 360)] * 2


def test_a_battery_idles_and_reports_its_charge():
    hour = run(start(street(3, Kind.BATTERY)), 60)
    assert not hour.appliance_kw.any()
    assert (hour.state == hour.state[0]).all()


def test_homes_with_no_appliances_have_a_load_and_ignore_commands():
    homes = start(Survey(["a", "b"], []))
    homes.apply([Command(home="a", appliance="ev", action=Action.OFF, start=NOON, until=NOON)])
    day = run(homes, 1440)
    assert day.kw.min() > 0
    np.testing.assert_allclose(day.kw / np.hypot(day.kw, day.kvar), 0.95)


def test_memory_does_not_grow_from_day_to_day():
    homes = start(Survey([f"h{number}" for number in range(500)], []))
    tracemalloc.start()
    held_bytes = []
    for _ in range(3):
        for _ in range(1440):
            homes.step()
        held_bytes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held_bytes[-1] < 1.5 * held_bytes[0]


@pytest.mark.parametrize(
    ("name", "warmer_month"), [("Australia/Sydney", 1), ("Europe/Madrid", 7), ("UTC", 1)]
)
def test_summer_falls_in_the_zones_own_hemisphere(name, warmer_month):
    zone = ZoneInfo(name)
    days = {month: Day(WEDNESDAY.date().replace(month=month), zone) for month in (1, 7)}
    mean_c = {month: SyntheticClimate(zone, 0).outdoor_c(day).mean() for month, day in days.items()}
    assert max(mean_c, key=mean_c.get) == warmer_month
