"""The policy `paper` on small streets. Each test states a situation, then checks the commands."""

from datetime import timedelta

import numpy as np
import pytest

from feederd.model.command import Action, Cause
from feederd.model.decision import CustomerOverride
from feederd.model.reading import kvar_per_kw
from tests.streets import NOON, Bench, cars

CHARGING = {f"h{number}.ev": (7, 0.5) for number in range(1, 7)}
TANK = "h1,tank,water_heater,3.6,1,,{control},62,50,70"


def flow_after(bench):
    """An independent look at the decision: the full load flow with the chosen loads taken off."""
    kw = bench.readings.kw.copy()
    for each in bench.decision.adjustments:
        kw[bench.site.survey.home_index[each.command.home]] -= each.relief_kw
    return bench.site.grid.solve(kw, np.maximum(kw, 0) * kvar_per_kw(0.95))


def test_nothing_is_held_within_the_limits(tmp_path):
    assert Bench(tmp_path, cars(), limit_kva=60).step(CHARGING) == {}


def test_policy_none_only_watches(tmp_path):
    bench = Bench(tmp_path, cars(), policy="none")
    assert bench.step(CHARGING) == {}
    assert bench.decision.transformers.shortfall_kva[0] == pytest.approx(48 / 0.95 - 30, rel=0.02)


def test_an_overload_is_cleared_with_no_more_commands_than_it_takes(tmp_path):
    bench = Bench(tmp_path, cars())
    commands = bench.step(CHARGING)
    assert len(commands) == 3
    assert flow_after(bench).transformer_kva[0] <= 30
    for command in commands.values():
        assert command.action == Action.OFF
        assert (command.start - NOON, command.until - NOON) == (timedelta(minutes=2), timedelta(minutes=6))


def test_each_command_records_its_violation_and_equation_9(tmp_path):
    bench = Bench(tmp_path, cars(), control="weights = { satisfaction = 3 }")
    bench.step(CHARGING)
    reason = bench.decision.adjustments[0].reason
    assert (reason.cause, reason.where, reason.limit) == (Cause.OVERLOAD, "tx", 30)
    terms = dict(reason.factors)
    value, rank = terms.pop("decision_value"), terms.pop("rank")
    assert len(terms) == 5
    assert value == pytest.approx(rank * (sum(terms.values()) + 2 * terms["satisfaction"]), abs=1e-3)


def test_the_appliance_that_matters_least_goes_first(tmp_path):
    bench = Bench(tmp_path, ["h1,first,ev,7,1", "h1,second,ev,7,2"], limit_kva=16)
    assert list(bench.step({"h1.first": (7, 0.5), "h1.second": (7, 0.5)})) == ["h1.second"]


def test_far_homes_go_first_and_rank_zero_is_the_last_resort(tmp_path):
    assert set(Bench(tmp_path, cars()).step(CHARGING)) == {"h4.ev", "h5.ev", "h6.ev"}
    assert len(Bench(tmp_path, cars(), limit_kva=8).step(CHARGING)) == 6


def test_held_load_is_added_back_so_that_the_holds_are_renewed(tmp_path):
    bench = Bench(tmp_path, cars())
    held = bench.step(CHARGING)
    assert len(bench.step(CHARGING | dict.fromkeys(held, (0, 0.5)))) == 3
    assert bench.decision.transformers.kva[0] < 30 < bench.decision.transformers.expected_kva[0]


def test_a_held_car_that_has_left_is_not_added_back(tmp_path):
    bench = Bench(tmp_path, cars())
    held = bench.step(CHARGING)
    assert bench.step(CHARGING | dict.fromkeys(held, 0)) == {}


def test_a_command_that_was_never_sent_is_not_added_back(tmp_path):
    bench = Bench(tmp_path, cars())
    chosen = bench.step(CHARGING, dispatch=False)
    assert bench.step(CHARGING | dict.fromkeys(chosen, (0, 0.5))) == {}


@pytest.mark.parametrize(
    ("row", "temp_c", "offset_c"),
    [(TANK.format(control="both"), 63.5, -1), ("h1,tank,air_conditioner,3.6,1,,both,24,20,28", 24.2, 1)],
)
def test_a_thermostat_is_nudged_for_15_minutes_and_then_left_alone(tmp_path, row, temp_c, offset_c):
    bench = Bench(tmp_path, [row], limit_kva=5)
    running = {"h1.tank": (3.6, temp_c)}
    command = bench.step(running)["h1.tank"]
    assert (command.action, command.offset_c) == (Action.SETPOINT, offset_c)
    assert command.until - command.start == timedelta(minutes=15)
    assert [len(bench.step(running)) for _ in range(4)] == [0, 0, 0, 1]


def test_a_nudge_that_would_not_stop_the_heater_is_not_counted_on(tmp_path):
    bench = Bench(tmp_path, [TANK.format(control="both")], limit_kva=8)
    assert bench.step({"h1.tank": (3.6, 58)}) == {}
    assert bench.decision.transformers.shortfall_kva[0] > 2


@pytest.mark.parametrize(("temp_c", "held"), [(58, True), (50.5, False), (45, False)])
def test_a_switched_tank_is_held_only_while_it_is_comfortable(tmp_path, temp_c, held):
    bench = Bench(tmp_path, [TANK.format(control="switch")], limit_kva=5)
    assert bool(bench.step({"h1.tank": (3.6, temp_c)})) == held


def test_a_third_switch_on_in_the_peak_is_an_override_until_midnight(tmp_path):
    bench = Bench(tmp_path, cars(1), limit_kva=15, start=NOON.replace(hour=17))
    overrides = []
    for kw in (0, 7, 0, 7, 0, 7):
        bench.step({"h1.ev": (kw, 0.5)})
        overrides += bench.decision.customer_overrides
    assert overrides == [CustomerOverride("h1", "ev")]
    bench.now = NOON.replace(hour=23, minute=56)
    assert bench.step({"h1.ev": (7, 0.5)}, base_kw=2) == {}
    assert list(bench.step({"h1.ev": (7, 0.5)}, base_kw=2)) == ["h1.ev"]


def test_coming_back_from_our_own_holds_is_no_switch_on(tmp_path):
    bench = Bench(tmp_path, cars(1), limit_kva=15, start=NOON.replace(hour=17))
    for _ in range(5):
        assert bench.step({"h1.ev": (7, 0.5)}, base_kw=2)
        assert not bench.step({"h1.ev": (0, 0.5)}, base_kw=1)


def test_a_sag_is_cured_on_its_own_phase_and_power_only_ignores_it(tmp_path):
    layout = {"span_m": 58, "limit_kva": 500}
    loads = {"h1.ev": (7, 0.5), "h4.ev": (7, 0.5), "h5.ev": (2, 0.5)}
    bench = Bench(tmp_path, cars(), **layout)
    assert list(bench.step(loads, base_kw={"h4": 13})) == ["h4.ev"]
    assert bench.decision.transformers.min_voltage_pu[0] < 0.94 <= flow_after(bench).home_min_pu.min()
    (adjustment,) = bench.decision.adjustments
    assert (adjustment.reason.cause, adjustment.reason.where) == (Cause.LOW_VOLTAGE, "h4")
    assert (adjustment.own_voltage_gain, adjustment.others_voltage_gain) == (1, 0)
    assert Bench(tmp_path, cars(), policy="power-only", **layout).step(loads, base_kw={"h4": 13}) == {}


def test_a_transformer_overloaded_by_export_sheds_nothing(tmp_path):
    bench = Bench(tmp_path, cars(), limit_kva=20)
    assert bench.step(CHARGING, base_kw=-12) == {}
    assert bench.decision.transformers.shortfall_kva[0] > 0


def test_a_collapse_is_acted_on(tmp_path):
    bench = Bench(tmp_path, cars(kw=60), span_m=200, limit_kva=5000)
    assert len(bench.step(dict.fromkeys(CHARGING, (60, 0.5)))) >= 5
    assert flow_after(bench).converged
    assert flow_after(bench).home_min_pu.min() >= 0.94


def test_a_silent_home_is_estimated_and_not_commanded(tmp_path):
    bench = Bench(tmp_path, cars())
    bench.step(CHARGING, dispatch=False)
    commands = bench.step(CHARGING, silent=["h6"])
    assert len(commands) == 3
    assert "h6.ev" not in commands


def test_a_parent_shares_its_excess_by_the_flexibility_left(tmp_path):
    bench = Bench(tmp_path, cars(12, "a", 3) + cars(6, "b", 3), homes=12, zones="ab", limit_kva=56)
    commands = bench.step({f"{row.home}.ev": (3, 0.5) for row in bench.site.survey.appliances})
    states = bench.decision.transformers
    assert (states.kva > states.limit_kva).tolist() == [True, False, False]
    assert 56 - 3.5 < flow_after(bench).transformer_kva[0] <= 56
    assert [sum(key.startswith(zone) for key in commands) for zone in "ab"] == [6, 3]
    assert {each.reason.where for each in bench.decision.adjustments} == {"parent"}


def test_on_random_loads_limits_are_met_or_nothing_is_left_and_over_voltage_never_worsens(tmp_path):
    rng = np.random.default_rng(5)
    bench = Bench(
        tmp_path,
        cars(12),
        homes=12,
        span_m=25,
        limit_kva=45,
        network="max_pu = 1.02",
        start=NOON.replace(hour=0),
    )
    grid, over_voltages = bench.site.grid, 0
    for _ in range(150):
        charging = {f"h{number}.ev": (7, rng.random()) for number in range(1, 13) if rng.random() < 0.6}
        solar = rng.random() < 0.5
        base_kw = {f"h{number}": rng.uniform(0, 3) - 9 * solar * (number % 3 == 0) for number in range(1, 13)}
        commands = bench.step(charging, base_kw=base_kw, dispatch=False)
        before = grid.solve(bench.readings.kw, np.maximum(bench.readings.kw, 0) * kvar_per_kw(0.95))
        after = flow_after(bench)
        assert commands.keys() <= charging.keys()
        assert (after.home_max_pu <= np.maximum(before.home_max_pu, 1.02) + 1e-3).all()
        over_voltages += before.home_max_pu.max() > 1.02
        if after.home_max_pu.max() < 1.0:
            assert after.transformer_kva[0] <= 45 or len(commands) == len(charging)
    assert over_voltages > 10


def test_climbing_out_of_a_collapse_sheds_no_more_than_it_takes(tmp_path):
    bench = Bench(tmp_path, cars(36), homes=36, span_m=40, limit_kva=500)
    commands = bench.step({f"h{number}.ev": (7, 0.5) for number in range(1, 37)}, base_kw=0.2)
    assert bench.decision.transformers.min_voltage_pu[0] < 0.6
    assert len(commands) <= 27
    assert 0.94 <= flow_after(bench).home_min_pu.min() < 0.95
