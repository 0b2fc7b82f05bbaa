"""Operators' overrides, through the controller and the commands that enforce them."""

from datetime import timedelta

import numpy as np
import pytest

from feederd.model.alarm import AlarmKind
from feederd.model.command import MAX_LEASE, Action, Cause
from feederd.model.override import OverrideKind
from tests.controllers.desk import Desk, charging, key_of, true_flow
from tests.streets import cars

CHARGING = charging()
TWO_ZONES = {"survey": cars(6, "a") + cars(6, "b"), "zones": "ab"}
BOTH_CHARGING = charging(6, "a") | charging(6, "b")


@pytest.mark.parametrize("kind", ["exempt", "opt-out", "release-all"])
def test_a_spared_appliance_is_released_at_once_and_another_takes_its_place(tmp_path, kind):
    desk = Desk(tmp_path, cars())
    assert "h6.ev" in desk.cycle(CHARGING)
    (release,) = desk.add(kind, home="h6", appliance="ev").values()
    assert (release.command.action, release.relief_kw) == (Action.RELEASE, 0)
    assert (release.reason.cause, release.reason.where) == (Cause.OVERRIDE, "1")
    chosen = desk.cycle(CHARGING)
    assert len(chosen) == 3
    assert "h6.ev" not in chosen


def test_a_pause_lets_leases_lapse_until_it_ends(tmp_path):
    desk = Desk(tmp_path, cars())
    desk.cycle(CHARGING)
    assert desk.add("pause", cycles=2) == {}
    assert desk.cycle(CHARGING) == {}
    assert desk.alarmed(AlarmKind.SHORTFALL) == ["tx"]
    assert [len(desk.cycle(CHARGING)) for _ in range(2)] == [0, 3]


@pytest.mark.parametrize(
    ("target", "prefixes"),
    [
        ({}, ("a", "b")),
        ({"transformer": "parent"}, ("a", "b")),
        ({"transformer": "tb"}, ("b",)),
        ({"feeder": "ta/a1"}, ("a",)),
        ({"home": "b2"}, ("b2",)),
        ({"home": "b2", "appliance": "ev"}, ("b2",)),
        ({"home": "b2", "appliance": "gone"}, ()),
        ({"home": "gone"}, ()),
        ({"feeder": "gone"}, ()),
        ({"transformer": "gone"}, ()),
    ],
)
def test_what_each_target_covers(tmp_path, target, prefixes):
    desk = Desk(tmp_path, **TWO_ZONES)
    assert set(desk.add("force-off", **target)) == {key for key in BOTH_CHARGING if key.startswith(prefixes)}


@pytest.mark.parametrize("policy", ["paper", "none"])
@pytest.mark.parametrize("cycle_seconds", [1, 240])
def test_a_force_off_is_renewed_with_its_baseline_and_stops_at_its_end(tmp_path, policy, cycle_seconds):
    desk = Desk(tmp_path, cars(), limit_kva=60, policy=policy, control=f"cycle_seconds = {cycle_seconds}")
    desk.cycle(CHARGING)
    desk.add("force-off", cycles=12, home="h1")
    end = desk.overrides[0].until
    while desk.now < end:
        assert desk.held(min(desk.now + desk.rhythm.period, end - desk.rhythm.lead)) == {"h1.ev"}
        desk.cycle(CHARGING)
    assert 3 < len(desk.sent) < 9
    assert max(each.command.until for each in desk.sent) == end
    assert {(each.command.action, each.baseline_kw, each.relief_kw) for each in desk.sent} == {("off", 7, 7)}


def test_a_forced_load_is_expected_back_only_when_the_force_off_ends(tmp_path):
    desk = Desk(tmp_path, cars(), limit_kva=60)
    desk.cycle(CHARGING)
    desk.add("force-off", cycles=10)
    expected_kva = []
    for _ in range(10):
        desk.cycle(CHARGING)
        expected_kva.append(desk.decision.transformers.expected_kva[0])
    assert max(expected_kva[:9]) < 7
    assert expected_kva[9] > 50


def test_a_car_that_came_home_during_a_force_off_is_expected_at_its_end(tmp_path):
    desk = Desk(tmp_path, cars())
    desk.cycle({})
    desk.add("force-off", cycles=2.5)
    assert [len(desk.cycle(CHARGING)) for _ in range(3)] == [0, 0, 3]


def test_a_force_off_takes_over_a_hold_and_is_released_when_removed(tmp_path):
    desk = Desk(tmp_path, cars())
    for _ in range(2):
        desk.cycle(CHARGING)
    assert [each.baseline_kw for each in desk.add("force-off").values()] == [7] * 6
    assert [each.command.action for each in desk.remove(1).values()] == [Action.RELEASE] * 6


def test_a_force_off_skips_batteries_set_point_only_rows_and_the_spared(tmp_path):
    survey = [*cars(3), "h1,store,battery,5", "h1,tank,water_heater,3,,,setpoint", "h2,tank,water_heater,3"]
    desk = Desk(tmp_path, survey)
    desk.add("opt-out", home="h3")
    desk.add("pause")
    assert set(desk.add("force-off")) == {"h1.ev", "h2.ev", "h2.tank"}
    assert set(desk.add("exempt", home="h2")) == {"h2.ev", "h2.tank"}
    assert desk.held() == {"h1.ev"}


@pytest.mark.parametrize(("stagger_s", "step_s"), [(600, 100), (7200, 150)])
def test_a_staggered_release_brings_back_the_neediest_first_at_even_steps(tmp_path, stagger_s, step_s):
    desk = Desk(tmp_path, cars(), limit_kva=7)
    desk.cycle(CHARGING)
    turns = desk.add("release-all", stagger_s=stagger_s)
    assert list(turns) == list(CHARGING)
    lengths_s = [(each.command.until - each.command.start).total_seconds() for each in turns.values()]
    assert lengths_s == [step_s * turn for turn in range(1, 7)]
    assert {(each.command.action, each.relief_kw) for each in turns.values()} == {(Action.OFF, 7)}
    for _ in range(5):
        desk.cycle(CHARGING)
    assert len(desk.sent) == 12


@pytest.mark.parametrize(("limits_kva", "held"), [([60], 0), ([16], 5), ([60, 16, 40], 5)])
def test_a_limit_replaces_the_transformers_and_the_lowest_holds(tmp_path, limits_kva, held):
    desk = Desk(tmp_path, cars())
    for limit_kva in limits_kva:
        desk.add("limit", cycles=1, transformer="tx", limit_kva=limit_kva)
    reasons = [each.reason for each in desk.cycle(CHARGING).values()]
    lowest = min(limits_kva)
    number = str(limits_kva.index(lowest) + 1)
    assert [(each.cause, each.where, each.limit) for each in reasons] == [("override", number, lowest)] * held
    assert desk.decision.transformers.limit_kva.tolist() == [lowest]
    assert len(desk.cycle(CHARGING)) == 3


def test_a_limit_on_the_site_is_on_its_root(tmp_path):
    desk = Desk(tmp_path, **TWO_ZONES, limit_kva=500)
    desk.add("limit", limit_kva=60)
    assert len(desk.cycle(BOTH_CHARGING)) == 6
    assert desk.decision.transformers.limit_kva.tolist() == [60, 500, 500]


def test_a_cap_sheds_only_within_its_feeder_or_home(tmp_path):
    desk = Desk(tmp_path, **TWO_ZONES, limit_kva=500)
    desk.add("limit", feeder="ta/a1", limit_kva=30)
    desk.add("limit", home="b2", limit_kva=0.5)
    desk.add("limit", home="gone", limit_kva=1)
    reasons = {key: each.reason for key, each in desk.cycle(BOTH_CHARGING).items()}
    home = reasons.pop("b2.ev")
    assert (home.where, home.limit, home.expected) == ("2", 0.5, pytest.approx(8 / 0.95, abs=1e-3))
    assert [(key[0], each.where, each.limit) for key, each in reasons.items()] == [("a", "1", 30)] * 3
    assert desk.alarmed(AlarmKind.SHORTFALL) == ["b2"]


def test_under_policy_none_a_limit_only_reports_a_shortfall(tmp_path):
    desk = Desk(tmp_path, cars(), limit_kva=60, policy="none")
    desk.add("limit", limit_kva=40)
    desk.add("limit", home="h1", limit_kva=4)
    assert desk.cycle(CHARGING) == {}
    assert desk.alarmed(AlarmKind.SHORTFALL) == ["h1", "tx"]
    kva = true_flow(desk.site.grid, desk.readings.kw).transformer_kva[0]
    assert desk.decision.transformers.shortfall_kva[0] == pytest.approx(kva - 40)


def covering(desk, key, at, *kinds):
    """Worked out from the names alone."""
    home = key.split(".")[0]
    return [
        each
        for each in desk.overrides
        if each.kind in kinds
        and each.start <= at < each.until
        and each.home in (None, home)
        and each.feeder in (None, f"t{home[0]}/{home[0]}1")
        and each.transformer in (None, "parent", f"t{home[0]}")
    ]


def check_honoured(desk, at):
    held = desk.held(at)
    for key in BOTH_CHARGING:
        releasing = covering(desk, key, at, "release-all")
        back = [each for each in releasing if at >= each.start + timedelta(seconds=each.stagger_s)]
        if back or covering(desk, key, at, "exempt", "opt-out"):
            assert key not in held
        elif not releasing and (forcing := covering(desk, key, at, "force-off")):
            assert key in held
            assert desk.leases[key].command.until <= max(each.until for each in forcing)
        elif key in held:
            assert desk.leases[key].reason.policy != "force-off"


@pytest.mark.parametrize(("seed", "cycle_seconds"), [(1, 240), (2, 240), (3, 1)])
def test_random_overrides_are_honoured_on_random_loads(tmp_path, seed, cycle_seconds):
    rng = np.random.default_rng(seed)
    desk = Desk(tmp_path, **TWO_ZONES, limit_kva=45, control=f"cycle_seconds = {cycle_seconds}")
    targets = [
        {},
        {"transformer": "ta"},
        {"feeder": "tb/b1"},
        {"home": "a5"},
        {"home": "b6", "appliance": "ev"},
    ]
    for _ in range(200):
        if rng.random() < 0.4:
            kind = rng.choice(list(OverrideKind))
            stagger_s = rng.choice([0, 3.0]) * cycle_seconds
            details = {"limit_kva": rng.uniform(5, 80), "stagger_s": stagger_s} | rng.choice(targets)
            desk.add(kind, cycles=rng.uniform(0.2, 12), **details)
            check_honoured(desk, desk.overrides[-1].start)
        if rng.random() < 0.1 and (current := [each.id for each in desk.overrides if each.until > desk.now]):
            desk.remove(rng.choice(current))
        start = desk.now + desk.rhythm.lead
        chosen = desk.cycle({key: draw for key, draw in BOTH_CHARGING.items() if rng.random() < 0.8})
        for key in chosen:
            assert not covering(desk, key, start, *set(OverrideKind) - {OverrideKind.LIMIT})
        check_honoured(desk, start + timedelta(milliseconds=20))
    assert {each.reason.policy for each in desk.sent} >= {"paper", "force-off", "release-all"}
    assert all(each.command.until - each.command.start <= MAX_LEASE for each in desk.sent)
    assert {key_of(each) for each in desk.sent} == set(BOTH_CHARGING)
