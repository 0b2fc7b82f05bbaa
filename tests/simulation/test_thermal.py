import numpy as np
import pytest

from feederd.model.appliance import Kind
from feederd.model.command import Action
from feederd.model.window import parse_window
from feederd.simulation.modelled import ModelledHomes
from feederd.simulation.thermal import INDOOR_GAINS_C, HeatStore
from tests.simulation.scenes import BRISBANE, WEDNESDAY, command_all, run, street


class SteadyWeather:
    def __init__(self, temp_c):
        self.temp_c = temp_c

    def outdoor_c(self, day):
        return np.full(len(day.clock), self.temp_c)


def rooms(outdoor_c, homes=20):
    survey = street(homes, Kind.AIR_CONDITIONER)
    return survey, ModelledHomes(survey, BRISBANE, WEDNESDAY, 1, weather=SteadyWeather(outdoor_c))


def test_a_store_follows_newtons_law_of_cooling():
    store = HeatStore(np.array([60.0]), np.array([0.3]), np.array([0.1]))
    for _ in range(180):
        store.run_minute(np.zeros(1), 20.0)
    assert store.temp_c[0] == pytest.approx(20 + 40 / np.e)


def test_a_lagged_tank_warms_as_the_specific_heat_of_water_says():
    store = HeatStore(np.array([20.0]), np.array([250 * 4.186 / 3600]), np.array([1e-6]))
    for _ in range(60):
        store.run_minute(np.array([3.6]), 20.0)
    assert store.temp_c[0] == pytest.approx(20 + 3.6 * 3600 / (250 * 4.186), abs=1e-3)


def test_a_room_that_is_held_off_nears_the_outdoors_exponentially():
    survey, homes = rooms(33.0)
    gap_c = 33 + INDOOR_GAINS_C - run(homes, 121, command_all(survey, Action.OFF, 0, 121)).state
    np.testing.assert_allclose(gap_c[120] / gap_c[60], gap_c[60] / gap_c[0])
    time_constant_h = -1 / np.log(gap_c[60] / gap_c[0])
    assert time_constant_h.min() >= 2
    assert time_constant_h.max() <= 3.5


def test_inverters_settle_and_hysteresis_units_cycle_across_the_dead_band():
    night = run(rooms(30.0)[1], 400)
    cycles = np.isin(night.appliance_kw, (0, 2.3)).all(axis=0)
    assert cycles.sum() == 6
    np.testing.assert_allclose(night.state[:, cycles].min(axis=0), 23.5, atol=0.08)
    np.testing.assert_allclose(night.state[:, cycles].max(axis=0), 24.5, atol=0.08)
    assert np.ptp(night.appliance_kw[:, ~cycles], axis=0).max() < 1e-6
    # Both kinds remove the heat that leaks in: 8.5 degrees' worth, of the 14 to 18 that they could.
    assert night.appliance_kw.mean() / 2.3 == pytest.approx(8.5 / 16, rel=0.04)


def test_a_shifted_set_point_moves_the_room_and_expiry_moves_it_back():
    survey, homes = rooms(30.0)
    night = run(homes, 420, command_all(survey, Action.SETPOINT, 0, 240, offset_c=2))
    assert night.state[150:240].mean() == pytest.approx(26, abs=0.2)
    assert night.state[380:].mean() == pytest.approx(24, abs=0.2)
    assert night.backlog_kwh[239] > 0
    assert night.backlog_kwh[-1] == 0


def test_a_lowered_set_point_holds_a_tank_lower():
    survey = street(20, Kind.WATER_HEATER)
    day = run(
        ModelledHomes(survey, BRISBANE, WEDNESDAY, 1), 1440, command_all(survey, Action.SETPOINT, 0, 1440, -5)
    )
    assert day.state[720:].max() == pytest.approx(62 - 5 + 2, abs=0.25)


def test_an_empty_home_draws_nothing_and_is_not_uncomfortable():
    _, homes = rooms(32.0)
    day = run(homes, 1440)
    empty = (day.appliance_kw[9 * 60 : 15 * 60] == 0).all(axis=0)
    assert empty.sum() == 18
    assert day.state[15 * 60, empty].min() > 28
    assert homes.service().outside_comfort_home_minutes < 0.005 * 20 * 1440


def test_a_device_does_not_protect_its_comfort_limit():
    survey, homes = rooms(36.0)
    night = run(homes, 300, command_all(survey, Action.OFF, 0, 300))
    assert homes.service().outside_comfort_home_minutes == (night.state > 28).sum() > 0


def test_a_night_rate_tank_heats_only_at_night_and_lasts_the_day():
    window = parse_window("A")
    homes = ModelledHomes(street(20, Kind.WATER_HEATER, window=window), BRISBANE, WEDNESDAY, 1)
    day = run(homes, 1440)
    assert not day.appliance_kw[~window.mask()].any()
    assert day.appliance_kw.any(axis=0).all()
    assert homes.service().outside_comfort_home_minutes == 0
