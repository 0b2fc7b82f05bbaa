from datetime import timedelta

import numpy as np
import pytest

from feederd.inputs.readings import read_recording
from feederd.inputs.site import load_site
from feederd.model.appliance import Kind
from feederd.model.command import Action
from feederd.model.recording import Recording, Series
from feederd.model.survey import Survey
from feederd.simulation.recorded import RecordedHomes
from tests.shared_data import shared
from tests.simulation.scenes import (
    BRISBANE,
    WEDNESDAY,
    actions_in_force,
    command_all,
    random_commands,
    run,
    street,
)

START_S = WEDNESDAY.timestamp()


def series(kw, appliance=None, home="h0", seconds=60, start_s=START_S, **columns):
    """A regular series, with a gap wherever `kw` is NaN."""
    kw = np.asarray(kw, dtype=float)
    starts_s, kept = start_s + seconds * np.arange(len(kw)), ~np.isnan(kw)
    columns = {
        name: np.broadcast_to(values, kw.shape).astype(float)[kept] for name, values in columns.items()
    }
    return Series(home, appliance, starts_s[kept], starts_s[kept] + seconds, kw[kept], **columns)


def replay(survey, recorded, *control):
    homes = RecordedHomes(survey, BRISBANE, Recording(tuple(recorded)), 0)
    return homes, run(homes, int(homes.end_s - homes.time_s) // 60, *control)


def replay_one(kind, kw, action, first, last, offset_c=None, state=None, **answers):
    """One sub-metered appliance on top of a steady 1 kW, under one command."""
    survey = street(1, kind, **answers)
    part = series(kw, kind.label, **({} if state is None else {"state": state}))
    return replay(survey, [series(np.add(kw, 1)), part], command_all(survey, action, first, last, offset_c))


@pytest.mark.parametrize(("seconds", "late_s"), [(1, 0), (8, 13), (60, 30), (90, 0), (1800, 59), (7200, 7)])
def test_each_minute_has_the_energy_of_its_recorded_seconds(seconds, late_s):
    kw = np.random.default_rng(seconds).uniform(-3, 8, max(2, (1000 if seconds < 60 else 90_000) // seconds))
    _, minutes = replay(Survey(["h0"], []), [series(kw, seconds=seconds, start_s=START_S + late_s)])
    by_second = np.concatenate([np.zeros(late_s), np.repeat(kw, seconds)])
    by_second = np.pad(by_second, (0, -len(by_second) % 60))
    assert minutes.time_s[0, 0] == START_S
    np.testing.assert_allclose(minutes.kw[:, 0], by_second.reshape(-1, 60).mean(axis=1), atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_any_commands_are_obeyed_and_conserve_energy(seed):
    rng, survey = np.random.default_rng(seed), street(2)
    parts_kw = np.repeat(rng.uniform(0, 5, (60, 16)) * (rng.random((60, 16)) < 0.4), 10, axis=0)
    totals_kw = parts_kw.reshape(600, 2, 8).sum(axis=2) + rng.uniform(-2, 2, (600, 2))
    recorded = [series(kw, row.name, row.home) for kw, row in zip(parts_kw.T, survey.appliances, strict=True)]
    recorded += [series(kw, home=home) for kw, home in zip(totals_kw.T, survey.homes, strict=True)]
    sent = random_commands(survey, seed, START_S, 600, 900)
    _, held = replay(survey, recorded, lambda minute, _: sent.get(minute, ()))

    assert held.backlog_kwh.max() > 1
    np.testing.assert_allclose(np.cumsum((totals_kw - held.kw).sum(axis=1)) / 60, held.backlog_kwh, atol=1e-9)
    assert (held.appliance_kw <= np.maximum(survey.rated_kw, parts_kw)).all()
    actions = actions_in_force(survey, sent, START_S, 600)
    assert not held.appliance_kw[actions == "off"].any()
    idle = (held.appliance_kw[:-1] == 0) & ~survey.is_wet
    assert not held.appliance_kw[1:][idle & (actions[1:] == "defer")].any()
    assert (held.appliance_kw >= parts_kw)[actions == ""].all()
    assert np.isnan(held.state).all()


def test_a_backlog_is_made_up_at_the_rated_power():
    homes, held = replay_one(Kind.EV, [3] * 4 + [0] * 4, Action.OFF, 1, 3)
    np.testing.assert_allclose(held.appliance_kw[:, 0], [3, 0, 0, 3.6, 3.6, 1.8, 0, 0], atol=1e-12)
    assert homes.backlog_kwh() == 0


def test_defer_lets_a_running_appliance_finish_but_not_start_again():
    _, held = replay_one(Kind.EV, [3, 3, 0, 3, 0, 0], Action.DEFER, 0, 5)
    np.testing.assert_allclose(held.appliance_kw[:, 0], [3, 3, 0, 0, 0, 3])


def test_defer_lets_a_washer_carry_on_after_a_soak_but_not_begin_another_load():
    recorded_kw = [1, 0, 0, 1, *[0] * 20, 1, 0]
    homes, held = replay_one(Kind.WASHER, recorded_kw, Action.DEFER, 0, 25)
    np.testing.assert_allclose(held.appliance_kw[:, 0], [*recorded_kw[:-2], 0, 1])
    assert (homes.service().wet_cycles, homes.service().wet_cycles_cut) == (2, 0)


def test_a_held_job_reports_the_progress_it_has_really_made():
    recorded = [0, 0.25, 0.5, 0.75, 1, *[np.nan] * 4]
    homes, held = replay_one(Kind.DRYER, [2] * 4 + [0] * 5, Action.OFF, 1, 4, state=recorded, run_minutes=4)
    np.testing.assert_allclose(held.state[:, 0], [0, 0.25, 0.25, 0.25, 0.25, 0.5, 0.75, np.nan, np.nan])
    assert (homes.service().wet_cycles, homes.service().wet_cycles_cut) == (1, 1)


@pytest.mark.parametrize(
    ("kind", "temp_c", "offset_c"), [(Kind.WATER_HEATER, 62, -1), (Kind.AIR_CONDITIONER, 24, 1)]
)
def test_a_set_point_withholds_only_the_heat_of_its_shift(kind, temp_c, offset_c):
    homes, held = replay_one(kind, [1] * 80, Action.SETPOINT, 0, 40, offset_c, state=temp_c)
    assert held.appliance_kw[[0, 39], 0] == pytest.approx([0, 1])
    assert held.state[[39, 79], 0] == pytest.approx([temp_c + offset_c, temp_c])
    assert homes.backlog_kwh() == 0
    _, opposite = replay_one(kind, [1] * 80, Action.SETPOINT, 0, 40, -offset_c)
    assert (opposite.appliance_kw == 1).all()


def test_a_backlog_at_ready_by_is_a_missed_deadline():
    for released, missed in ((10, set()), (29, {(0, (WEDNESDAY + timedelta(minutes=30)).timestamp())})):
        homes, _ = replay_one(Kind.EV, [3] * 10 + [0] * 30, Action.OFF, 0, released, ready_by_minute=30)
        assert homes.service().missed_deadlines == missed


def test_a_gap_is_silent_and_estimated_from_the_same_hour_of_other_days():
    kw = np.tile(np.arange(1.0, 25), 2)
    kw[30] = np.nan
    _, days = replay(street(1, Kind.BATTERY), [series(kw, seconds=3600)])
    gap = np.arange(2880) // 60 == 30
    np.testing.assert_allclose(days.kw[gap], 7)
    for reported in (days.time_s, days.metered_kw, days.appliance_kw, days.state):
        np.testing.assert_array_equal(np.isnan(reported[:, 0]), gap)


def test_a_home_with_no_series_is_silent_and_like_its_neighbours():
    _, hour = replay(Survey(["h0", "h1", "h2"], []), [series([1] * 60), series([3] * 60, home="h1")])
    np.testing.assert_allclose(hour.kw[:, 2], 2)
    assert np.isnan(hour.metered_kw[:, 2]).all()


def test_a_gap_in_a_sub_meter_leaves_the_total_alone():
    _, minutes = replay(street(1, Kind.EV), [series([4] * 3), series([3, np.nan, 3], "ev")])
    np.testing.assert_array_equal(minutes.appliance_kw[:, 0], [3, np.nan, 3])
    assert (minutes.kw == 4).all()


def test_an_unrecorded_appliance_is_modelled_on_top():
    _, day = replay(street(1, Kind.POOL_PUMP), [series([1] * 24, seconds=3600, volts=230)])
    np.testing.assert_allclose(day.kw - day.appliance_kw, 1)
    assert day.appliance_kw.sum() / 60 == pytest.approx(8 * 1.2)
    assert np.isnan(day.volts).all()


def test_recorded_volts_stop_at_the_first_command_and_kvar_follows_the_load():
    survey = street(1, Kind.EV)
    recorded = [series([4] * 4, volts=230, kvar=2), series([3.6] * 4, "ev")]
    _, held = replay(survey, recorded, command_all(survey, Action.OFF, 2, 3))
    np.testing.assert_array_equal(held.volts[:, 0], [230, 230, np.nan, np.nan])
    np.testing.assert_allclose(held.kvar[:, 0], [2, 2, 2 - 3.6 * 0.32868, 2], atol=1e-4)


def test_eulv_replays_its_published_energy():
    site = load_site(shared("sites/eulv/site.toml"))
    recording = read_recording([shared("sites/eulv/readings.csv.gz")], site.survey, site.settings.zone)
    days = run(RecordedHomes(site.survey, site.settings.zone, recording, 0), 2880)
    assert days.kw.sum() / 60 == pytest.approx(1860.3, abs=0.05)
    assert days.appliance_kw.sum() / 60 == pytest.approx(892.5, abs=0.05)
