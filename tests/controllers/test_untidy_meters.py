"""Silent homes, and appliances that ignore their commands."""

import numpy as np
import pytest

from feederd.model.alarm import AlarmKind
from tests.controllers.desk import Desk, charging
from tests.streets import cars, snapshot

CHARGING = charging()


@pytest.mark.parametrize(("silent", "share", "blind"), [(3, 0.5, False), (4, 0.5, True), (1, 0, True)])
def test_too_much_silence_lets_commands_lapse_until_the_meters_return(tmp_path, silent, share, blind):
    desk = Desk(tmp_path, cars(), control=f"max_silent_share = {share}")
    desk.cycle(CHARGING)
    assert bool(desk.cycle(CHARGING, silent=desk.site.survey.homes[:silent])) != blind
    assert desk.alarmed(AlarmKind.SILENT_METERS) == ["tx"] * blind
    assert len(desk.cycle(CHARGING)) == 3
    assert desk.decision.alarms == ()


def test_a_parent_leaves_a_blind_zone_alone(tmp_path):
    desk = Desk(tmp_path, cars(6, "a") + cars(6, "b"), zones="ab", limit_kva=60)
    wanted = charging(6, "a") | charging(6, "b")
    desk.cycle(wanted)
    assert {key[0] for key in desk.cycle(wanted, silent=["a1", "a2", "a3", "a4"])} == {"b"}
    assert desk.alarmed(AlarmKind.SILENT_METERS) == ["ta"]


def test_a_blind_parent_asks_nothing_of_a_zone_that_still_clears_its_own_overload(tmp_path):
    desk = Desk(tmp_path, cars(6, "b"), zones="ab", limit_kva=10, control="max_silent_share = 0.4")
    silent = [f"a{number}" for number in range(1, 7)]
    assert desk.cycle(charging(6, "b"), silent=silent) == {}
    assert sorted(desk.alarmed(AlarmKind.SILENT_METERS)) == ["parent", "ta"]
    desk.add("limit", transformer="tb", limit_kva=30)
    assert len(desk.cycle(charging(6, "b"), silent=silent)) == 3


def test_silence_never_raises_the_load_that_is_planned_for(tmp_path):
    rng = np.random.default_rng(3)
    desk = Desk(tmp_path, cars())
    survey, controller = desk.site.survey, desk.controller
    blank = controller.memory.dump()
    for _ in range(40):
        controller.memory.restore(blank)
        readings = snapshot(
            survey, desk.now, {key: rng.choice([0, 7]) for key in CHARGING}, rng.uniform(0, 4, 6)
        )
        readings.kvar[:] = readings.kw * rng.choice([0, 0.2, np.nan])
        heard = controller.decide(desk.now, readings)
        speaking = rng.random(6) < 0.6
        for cycles in (1, 30):
            later = desk.now + cycles * desk.rhythm.period
            readings.time_s[:] = np.where(speaking, later.timestamp(), np.nan)
            unheard = controller.decide(later, readings)
            assert unheard.transformers.expected_kva[0] <= heard.transformers.expected_kva[0] + 1e-6
            assert len(unheard.adjustments) <= len(heard.adjustments)


@pytest.mark.parametrize("cycle_seconds", [1, 240])
def test_an_appliance_that_ignores_two_commands_is_dropped_and_retried_ever_later(tmp_path, cycle_seconds):
    desk = Desk(tmp_path, cars(), control=f"cycle_seconds = {cycle_seconds}")
    desk.deaf = {"h6.ev"}
    cycles = [desk.cycle(CHARGING) for _ in range(49)]
    assert [number for number, chosen in enumerate(cycles) if "h6.ev" in chosen] == [0, 1, 17, 48]
    assert {len(chosen) for chosen in cycles} == {3}
    assert desk.alarmed(AlarmKind.IGNORED_COMMANDS) == ["h6/ev"]
    desk.deaf = set()
    assert "h6.ev" in desk.cycle(CHARGING)
    assert desk.decision.alarms == ()


def test_commands_ignored_now_and_then_or_unseen_are_forgiven(tmp_path):
    desk = Desk(tmp_path, cars(), limit_kva=7)
    for cycle in range(12):
        desk.deaf = {"h6.ev", "h5.ev"} if cycle % 2 else {"h5.ev"}
        assert "h6.ev" in desk.cycle(CHARGING, silent=["h5"] if cycle else [])
        assert desk.alarmed(AlarmKind.IGNORED_COMMANDS) == []


@pytest.mark.parametrize(("temp_c", "blamed"), [(63.1, []), (63.8, ["h1/tank"])])
def test_a_thermostat_is_blamed_only_where_it_should_clearly_have_cut_out(tmp_path, temp_c, blamed):
    desk = Desk(tmp_path, ["h1,tank,water_heater,3.6,1,,both,62,50,70"], limit_kva=8)
    for _ in range(5):
        desk.cycle({"h1.tank": (3.6, temp_c)})
    assert (len(desk.sent), desk.alarmed(AlarmKind.IGNORED_COMMANDS)) == (2, [])
    desk.cycle({"h1.tank": (3.6, temp_c)})
    assert desk.alarmed(AlarmKind.IGNORED_COMMANDS) == blamed
