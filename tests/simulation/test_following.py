"""Homes under plans that are written by hand, or at random."""

from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from feederd.model.appliance import RUNNING_KW, Appliance, Kind
from feederd.model.command import Action
from feederd.model.prices import DayAhead, Horizon, Plans
from feederd.model.recording import Recording, Series
from feederd.model.survey import Survey
from feederd.model.window import parse_window
from feederd.simulation.modelled import ModelledHomes
from feederd.simulation.recorded import RecordedHomes
from tests.simulation.scenes import BRISBANE, RATED_KW, WEDNESDAY, command_all, run, street

NOON = WEDNESDAY + timedelta(hours=12)
LONDON = ZoneInfo("Europe/London")


def publish(homes, survey, share, start=NOON, zone=BRISBANE, days=2, minutes=60, **changes):
    """`share(hours)` gives the share of each rating that is planned. The evening is dear."""
    for number in range(days):
        horizon = Horizon.of(start.date() + timedelta(number), zone, minutes)
        hours = horizon.clock_minutes(zone) / 60
        kw = survey.rated_kw[:, None] * share(hours)
        price = 1.0 + ((hours >= 16) & (hours < 23))[None]
        home_kw = np.array([survey.sum_by_home(column) for column in kw.T]).T
        plans, nodes = Plans(home_kw, tuple(survey.index), kw), np.zeros(len(survey.homes), int)
        homes.follow(
            replace(DayAhead(horizon, ("n",), survey.homes, nodes, price, price, (), plans), **changes)
        )
    return homes


def between(first, last, share=1.0):
    return lambda hours: share * ((hours >= first) & (hours < last))


def modelled(survey, start=NOON, zone=BRISBANE):
    return ModelledHomes(survey, zone, start, 1)


def span(first, last):
    """The minutes between two hours of the clock, in a run from noon to noon."""
    return slice(int((first - 12) % 24 * 60), int((last - 12) % 24 * 60))


def recorded(survey, first, last, start=NOON):
    """A day in which every appliance draws its rating from `first` to `last` hours after the start."""
    edges_s = start.timestamp() + 3600.0 * np.array([0, first, last, 24])
    series = [
        Series(
            row.home, name, edges_s[:-1], edges_s[1:], np.array([0, row.rated_kw, 0]) + base, None, None, None
        )
        for row in survey.appliances
        for name, base in ((None, 0.5), (row.name, 0.0))
    ]
    return RecordedHomes(survey, BRISBANE, Recording(tuple(series)), 1)


def test_cars_charge_in_their_planned_hours_and_spread_what_the_plan_left_out():
    survey = street(20, Kind.EV)
    free = run(modelled(survey), 1440)
    homes = publish(modelled(survey), survey, between(1, 5, 0.5))
    day = run(homes, 1440)
    kw = day.appliance_kw
    assert kw.sum(axis=0) == pytest.approx(free.appliance_kw.sum(axis=0))
    assert np.array_equal(np.isnan(day.state), np.isnan(free.state))
    assert day.kw - kw == pytest.approx(free.kw - free.appliance_kw)
    heeding = kw[span(16, 22.5)].sum(axis=0) == 0
    assert np.count_nonzero(~heeding) == 2
    assert np.median(kw[span(1, 4.5)][:, heeding]) > 1.8
    assert kw[span(5.5, 6)].sum(axis=1).max() < 0.6 * kw[span(2, 3)].sum(axis=1).min()
    assert np.abs(np.diff(kw[span(0.5, 6)].sum(axis=1))).max() < 2 * RATED_KW[Kind.EV]
    assert (homes.service().missed_deadlines, day.backlog_kwh.max()) == (frozenset(), 0)


def test_a_pump_runs_its_day_once_even_before_its_timer():
    survey = street(10, Kind.POOL_PUMP, run_minutes=240, window=parse_window("06:00-22:00"))
    kw = run(publish(modelled(survey, WEDNESDAY), survey, between(7, 11)), 1440).appliance_kw
    assert (kw > 0).sum(axis=0).tolist() == [240] * 10
    assert np.count_nonzero((kw[405:660] > 0).sum(axis=0) == 240) == 9


def test_washes_wait_for_their_planned_hour():
    survey = street(20, Kind.DISHWASHER, ready_by_minute=420)
    kw = run(publish(modelled(survey), survey, between(3, 4)), 1440).appliance_kw
    assert kw.sum() == run(modelled(survey), 1440).appliance_kw.sum()
    assert kw[span(2.75, 4)].sum() >= 0.7 * kw.sum()
    assert len(set(np.argmax(kw > 0, axis=0))) > 6


@pytest.mark.parametrize(
    ("start", "minutes"),
    [(datetime(2026, 3, 28, 12, tzinfo=LONDON), 15), (datetime(2026, 10, 24, 12, tzinfo=LONDON), 60)],
)
def test_no_plan_misses_a_deadline_cuts_a_wash_or_looks_like_an_override(start, minutes):
    rng = np.random.default_rng(minutes)
    windows = ["00:00-24:00", "16:00-08:00", "09:00-06:00", "07:00-22:00", "A+C"]
    rows = [
        Appliance(
            f"h{home}",
            kind.label,
            kind,
            RATED_KW[kind],
            window=parse_window(windows[home % 5]),
            ready_by_minute=[None, 390, 420][home % 3],
        )
        for home in range(15)
        for kind in (Kind.EV, Kind.POOL_PUMP, Kind.DISHWASHER, Kind.DRYER)
    ]
    survey = Survey([f"h{home}" for home in range(15)], rows)

    def at_random(hours):
        shape = len(survey), len(hours)
        return rng.random(shape) * (rng.random(shape) < rng.random((len(survey), 1)) ** 2)

    free = modelled(survey, start, LONDON)
    run(free, 1440)
    homes = publish(modelled(survey, start, LONDON), survey, at_random, start, LONDON, 2, minutes)
    on = run(homes, 1440).appliance_kw > RUNNING_KW
    assert homes.service().missed_deadlines <= free.service().missed_deadlines
    assert homes.service().wet_cycles_cut == 0 < homes.service().wet_cycles
    assert (on[1:] & ~on[:-1])[span(16, 20)].sum(axis=0).max() <= 2


def test_tanks_and_rooms_lean_toward_the_plan_within_comfort():
    survey = street(20, Kind.WATER_HEATER, Kind.AIR_CONDITIONER)
    homes = publish(modelled(survey), survey, between(12, 18, 0.8))
    planned, free = run(homes, 720).appliance_kw, run(modelled(survey), 720).appliance_kw
    for kind in (Kind.WATER_HEATER, Kind.AIR_CONDITIONER):
        moved = (planned - free)[:, survey.kind == kind]
        assert moved[span(12, 18)].sum() > 0 > moved[span(18, 21)].sum()
    assert homes.service().outside_comfort_home_minutes == 0


def test_a_battery_keeps_to_its_plan_and_its_energy_limits():
    survey = street(10, Kind.BATTERY)
    day = run(publish(modelled(survey), survey, lambda hours: np.where(hours < 17, 0.5, -1.0)), 600)
    kw, soc = day.appliance_kw, day.state
    assert (kw.max(), kw.min(), soc.max(), soc.min()) == pytest.approx((2.5, -5, 1, 0.1))
    stored_kwh = np.where(kw > 0, 0.95 * kw, kw / 0.95)[:-1].sum(axis=0) / 60
    assert stored_kwh == pytest.approx(10 * (soc[-1] - soc[0]))


def test_commands_overrule_plans():
    survey = street(5)
    homes = publish(modelled(survey), survey, between(0, 24))
    kw = run(homes, 130, command_all(survey, Action.OFF, 10, 120)).appliance_kw
    assert kw[:10].any()
    assert not kw[10:120].any()


def test_a_fallback_day_changes_nothing():
    survey = street(5)
    homes = publish(modelled(survey), survey, between(1, 5), plans=None, fallback="infeasible")
    assert np.array_equal(run(homes, 480).kw, run(modelled(survey), 480).kw)


def test_recorded_cars_and_washes_wait_and_lose_no_energy():
    for kind, hours in ((Kind.EV, 3), (Kind.DISHWASHER, 1)):
        survey = street(10, kind, ready_by_minute=420)
        homes = publish(recorded(survey, 6, 6 + hours), survey, between(2, 2 + hours))
        day = run(homes, 1140)
        assert day.appliance_kw.sum(axis=0) / 60 == pytest.approx([hours * RATED_KW[kind]] * 10)
        assert day.appliance_kw[span(1.75, 2 + hours)].sum() >= 0.79 * day.appliance_kw.sum()
        service = homes.service()
        assert (service.missed_deadlines, service.wet_cycles_cut) == (frozenset(), 0)
        assert day.backlog_kwh.max() == pytest.approx(0, abs=1e-9)


def test_a_recorded_car_that_needs_most_of_the_night_is_still_ready():
    survey = street(10, Kind.EV, ready_by_minute=420)
    homes = publish(recorded(survey, 8, 18), survey, between(4, 7))
    assert run(homes, 1141).appliance_kw.sum(axis=0) / 60 == pytest.approx([36] * 10)
    assert not homes.service().missed_deadlines


def test_a_recorded_battery_takes_its_plan_in_place_of_its_recording():
    survey = street(10, Kind.BATTERY)
    day = run(publish(recorded(survey, 0.5, 2), survey, between(12, 24, -0.1)), 60)
    assert sorted(day.appliance_kw[-1]) == pytest.approx([-0.5] * 9 + [5])
    assert day.kw[-1] == pytest.approx(0.5 + day.appliance_kw[-1])


def test_solar_follows_the_sun_and_the_season():
    survey = street(2, Kind.BATTERY)

    def generate(month):
        start = datetime(2026, month, 20, tzinfo=LONDON)
        roofed = run(ModelledHomes(survey, LONDON, start, 1, solar_kw={"h1": 4}), 1440)
        return run(modelled(survey, start, LONDON), 1440).kw - roofed.kw

    summer, winter = generate(6), generate(12)
    assert not summer[:, 0].any()
    assert 0 < winter.max() < 1 < summer.max() < 4
    # London has 16 h 38 min of daylight at midsummer and 7 h 50 min at midwinter, refraction included.
    assert [np.count_nonzero(each[:, 1]) for each in (summer, winter)] == pytest.approx([998, 470], abs=25)
    assert np.flatnonzero(summer[:, 1]).mean() == pytest.approx(13 * 60, abs=2)
