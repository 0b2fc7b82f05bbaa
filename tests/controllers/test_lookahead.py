"""The policy `lookahead` on small streets."""

import numpy as np
import pytest

from feederd.controllers.controller import Controller
from feederd.model.command import Action
from tests.streets import NOON, Bench, cars

EVENING = NOON.replace(hour=21)
CAR = "h{},ev,ev,7,1,{},switch,,,,70,,{}"
CHARGING = {f"h{number}.ev": (7, 0.5) for number in range(1, 7)}


def street(tmp_path, survey, start=EVENING, **options):
    return Bench(tmp_path, survey, policy="lookahead", start=start, **options)


def drive(bench, cycles, wanted, base_kw=lambda: 1.0):
    """Obedient appliances that always want power. Yield who is off at each reading."""
    until = {}
    for _ in range(cycles):
        off = {key for key in until if until[key] > bench.now}
        commands = bench.step(wanted | {key: (0, wanted[key][1]) for key in off}, base_kw=base_kw())
        until |= {key: command.until for key, command in commands.items()}
        yield off


def test_the_car_with_most_slack_waits(tmp_path):
    bench = street(tmp_path, [CAR.format(1, "", "03:00"), CAR.format(2, "", "07:00")], limit_kva=17)
    assert list(bench.step({"h1.ev": (7, 0.7), "h2.ev": (7, 0.7)})) == ["h2.ev"]


@pytest.mark.parametrize(
    ("window", "ready_by"), [("", "02:00"), ("20:00-02:00", "09:00"), ("20:00-02:00", "")]
)
def test_a_car_with_no_time_to_spare_is_never_held(tmp_path, window, ready_by):
    bench = street(tmp_path, [CAR.format(1, window, ready_by)], limit_kva=8)
    assert bench.step({"h1.ev": (7, 0.5)}) == {}
    assert bench.decision.transformers.shortfall_kva[0] > 5


def test_the_night_the_clocks_go_forward_is_an_hour_shorter(tmp_path):
    def is_held(day):
        start = EVENING.replace(month=3, day=day)
        bench = street(tmp_path, [CAR.format(1, "", "04:15")], start, limit_kva=8, timezone="Europe/London")
        return bool(bench.step({"h1.ev": (7, 0.5)}))

    assert (is_held(27), is_held(28)) == (True, False)


def test_with_equal_slack_the_owners_priority_decides(tmp_path):
    bench = street(tmp_path, ["h1,first,ev,7,1", "h1,second,ev,7,2"], limit_kva=17)
    assert list(bench.step({"h1.first": (7, 0.9), "h1.second": (7, 0.9)})) == ["h1.second"]


def test_a_wash_is_kept_from_starting_but_never_cut(tmp_path):
    bench = street(tmp_path, [f"h{home},wash,washer,2" for home in (1, 2, 3)], limit_kva=8)
    commands = bench.step({"h1.wash": (2, 0.4), "h2.wash": (0, 0.0), "h3.wash": 2})
    assert {key: command.action for key, command in commands.items()} == {"h2.wash": Action.DEFER}


def test_a_wash_is_not_kept_waiting_for_ever(tmp_path):
    bench = street(tmp_path, ["h1,wash,washer,2"], limit_kva=7)
    deferred = [bool(bench.step({"h1.wash": (0, 0.0)})) for _ in range(35)]
    assert 25 <= deferred.index(False) <= 30


def test_a_tank_about_to_cut_in_is_foreseen(tmp_path):
    bench = street(tmp_path, ["h1,tank,water_heater,3.6,1,,both,62,45,70"], limit_kva=8)
    assert bench.step({"h1.tank": (0, 61.0)}) == {}
    assert bench.step({"h1.tank": (0, 60.4)})["h1.tank"].action == Action.OFF


def test_a_window_about_to_open_is_foreseen(tmp_path):
    bench = street(tmp_path, [CAR.format(1, "21:03-12:00", "12:00")], limit_kva=8)
    assert list(bench.step({"h1.ev": (0, 0.5)})) == ["h1.ev"]


@pytest.mark.parametrize(
    ("control", "temp_c", "actions"),
    [("both", 60, [Action.OFF]), ("setpoint", 61, [Action.SETPOINT]), ("both", 55, []), ("setpoint", 55, [])],
)
def test_a_tank_gets_only_what_its_owner_allows_and_its_comfort_can_spare(tmp_path, control, temp_c, actions):
    bench = street(tmp_path, [f"h1,tank,water_heater,3.6,1,,{control},62,50,70"], limit_kva=8)
    assert [command.action for command in bench.step({"h1.tank": (3.6, temp_c)}).values()] == actions


def test_a_tank_with_no_temperature_is_held_for_half_an_hour_at_most(tmp_path):
    bench = street(tmp_path, ["h1,tank,water_heater,3.6"], limit_kva=8)
    held = [bool(off) for off in drive(bench, 12, {"h1.tank": (3.6, np.nan)})]
    assert 5 <= held[1:].index(False) <= 8


def test_likely_starts_are_deferred_when_nothing_else_is_left(tmp_path):
    bench = street(tmp_path, [f"h{home},wash,washer,2" for home in range(1, 7)], limit_kva=10)
    bench.step()
    bench.step({"h1.wash": (2, 0.1)})
    commands = bench.step({"h1.wash": (2, 0.2), "h2.wash": (2, 0.1)})
    assert {key: command.action for key, command in commands.items()} == {
        f"h{home}.wash": Action.DEFER for home in (3, 4, 5, 6)
    }


def test_minimum_on_and_off_times_hold_and_the_burden_is_shared(tmp_path):
    rng = np.random.default_rng(1)
    bench = street(tmp_path, [CAR.format(home, "", "20:00") for home in range(1, 7)], limit_kva=42)
    history = list(drive(bench, 150, CHARGING, lambda: rng.uniform(0.5, 1.5)))
    for key in CHARGING:
        is_off = np.array([key in off for off in history])
        assert np.diff(np.flatnonzero(np.diff(is_off))).min(initial=2) >= 2
        assert is_off.mean() > 0.1


def test_a_lower_risk_buys_a_wider_margin_that_is_overrun_less_often(tmp_path):
    def overloaded_share(risk):
        rng = np.random.default_rng(2)
        survey = [f"h{home},ev,ev,1,1,,switch,,,,1,,20:00" for home in range(1, 31)]
        bench = street(tmp_path, survey, homes=30, span_m=1, limit_kva=50, control=f"risk = {risk}")
        wanted = {f"h{home}.ev": (1, 0.5) for home in range(1, 31)}
        noise = lambda: {f"h{home}": rng.uniform(0, 2) for home in range(1, 31)}  # noqa: E731
        return np.mean(
            [bench.decision.transformers.kva[0] > 50 for _ in drive(bench, 250, wanted, noise)][30:]
        )

    assert overloaded_share(0.02) <= 0.02 < 0.1 < overloaded_share(0.4) <= 0.4


def test_no_command_is_sent_while_the_load_stays_well_clear_of_the_limit(tmp_path):
    rng = np.random.default_rng(3)
    bench = street(tmp_path, cars(), limit_kva=75)
    for _ in range(100):
        assert bench.step({key: value for key, value in CHARGING.items() if rng.random() < 0.5}) == {}


def test_a_controller_that_is_restored_every_cycle_decides_the_same(tmp_path):
    def decisions(restart):
        rng = np.random.default_rng(4)
        bench = street(tmp_path, cars(), limit_kva=40)
        for _ in drive(bench, 40, CHARGING, lambda: rng.uniform(0, 3)):
            yield bench.decision.adjustments
            if restart:
                saved = bench.controller.memory.dump()
                bench.controller = Controller(bench.site.grid, bench.site.survey, bench.site.settings)
                bench.controller.memory.restore(saved)

    undisturbed = list(decisions(restart=False))
    assert any(undisturbed)
    assert list(decisions(restart=True)) == undisturbed
