"""What a command earns, given what its appliance reported. Times here are minutes."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feederd.model.appliance import Appliance, Kind
from feederd.model.command import Action
from feederd.model.survey import with_defaults
from feederd.settlement.confirmation import Claim, Trace, confirm_commands

NONE = math.nan
EV, WASHER, TANK, COOLER = Kind.EV, Kind.WASHER, Kind.WATER_HEATER, Kind.AIR_CONDITIONER


def claim(start, until, action=Action.OFF, seq=1, relief_kw=3.0):
    return Claim(seq, action, start * 60.0, until * 60.0, 3.0, relief_kw, 0.4, 0.8)


def judge(kind, claims, readings):
    """Readings are (minute, kW, state). A tank is set to 62 degrees and a cooler to 24."""
    minutes, kw, state = np.array(readings, dtype=float).reshape(-1, 3).T
    appliance = None if kind is None else with_defaults(Appliance("h", "a", kind, 3.0))
    return confirm_commands(claims, Trace(minutes * 60, kw, state), appliance)


def kw_minutes(results):
    return [round(result.shifted_kwh * 60, 6) for result in results]


CASES = {
    "a charging car": (EV, "off", [(0, 3, 0.5), (4, 0, 0.5)], "confirmed"),
    "a car that ignores it": (EV, "off", [(0, 3, 0.5), (4, 3, 0.5)], "ignored"),
    "a car that only tapers": (EV, "off", [(0, 3, 0.9), (4, 2, 0.91)], "ignored"),
    "a full car": (EV, "off", [(0, 3, 0.99), (4, 0, 1)], "idle"),
    "a car that drove off": (EV, "off", [(0, 3, 0.5), (4, 0, NONE), (8, 3, 0.4)], "idle"),
    "no reading inside": (EV, "off", [(0, 3, 0.5), (6, 0, 0.5)], "no_reading"),
    "no reading at all": (TANK, "off", [], "no_reading"),
    "a job under way": (WASHER, "off", [(0, 3, 0.2), (4, 0, 0.25)], "confirmed"),
    "a job that finished": (WASHER, "off", [(0, 3, 0.99), (4, 0, 1)], "idle"),
    "a job no longer asked for": (WASHER, "off", [(0, 3, 0.99), (4, 0, NONE)], "idle"),
    "a waiting job deferred": (WASHER, "defer", [(0, 0, 0), (4, 0, 0)], "confirmed"),
    "a pausing job deferred": (WASHER, "defer", [(0, 0, 0.3), (4, 0, 0.35)], "idle"),
    "a running job deferred": (WASHER, "defer", [(0, 3, NONE), (4, 0, NONE), (8, 3, NONE)], "idle"),
    "a cold tank": (TANK, "off", [(4, 0, 55)], "confirmed"),
    "a tank heating in its dead band": (TANK, "off", [(0, 3, 62), (4, 0, 62.5)], "confirmed"),
    "a tank resting in its dead band": (TANK, "off", [(0, 0, 62.5), (4, 0, 62)], "idle"),
    "a tank that got hot": (TANK, "off", [(0, 3, 63.8), (4, 0, 64.1)], "idle"),
    "a warm room": (COOLER, "setpoint", [(0, 3, 24.2), (4, 0, 24.3)], "confirmed"),
    "a room that got cool": (COOLER, "setpoint", [(0, 3, 23.6), (4, 0, 23.4)], "idle"),
    "an offset that changes nothing": (COOLER, "setpoint", [(0, 3, 27), (4, 2.98, 27)], "ignored"),
    "no state, draws again": (EV, "off", [(0, 3, NONE), (4, 0, NONE), (8, 3, NONE)], "confirmed"),
    "no state, stays off": (EV, "off", [(0, 3, NONE), (4, 0, NONE), (8, 0, NONE), (12, 3, NONE)], "idle"),
    "no state, next heard much later": (TANK, "off", [(0, 3, NONE), (4, 0, NONE), (35, 3, NONE)], "idle"),
    "no state, never heard again": (EV, "off", [(0, 3, NONE), (4, 0, NONE)], "idle"),
    "gone from the survey": (None, "off", [(0, 3, 0.5), (4, 0, 0.5), (8, 3, 0.5)], "confirmed"),
    "a release": (EV, "release", [(0, 3, 0.5), (4, 0, 0.5)], "no_hold"),
}


@pytest.mark.parametrize(("kind", "action", "readings", "verdict"), CASES.values(), ids=CASES)
def test_one_command(kind, action, readings, verdict):
    (result,) = judge(kind, [claim(2, 6, Action(action))], readings)
    assert result.verdict == verdict
    figures = result.shifted_kwh, result.own_voltage_gain, result.others_voltage_gain
    assert figures == pytest.approx((0.2, 0.4, 0.8) if verdict == "confirmed" else (0, 0, 0))


def test_voltage_gains_follow_the_share_of_relief_confirmed():
    # Of 2 kW hoped for over 12 minutes, 2 (not 3), 1 and 0 were withheld for 4 minutes each.
    readings = [(0, 3, 25), (4, 0, 25), (8, 2, 25), (12, 3.5, 25)]
    (result,) = judge(COOLER, [claim(2, 14, Action.SETPOINT, relief_kw=2)], readings)
    assert (result.shifted_kwh, result.own_voltage_gain, result.others_voltage_gain) == pytest.approx(
        (0.2, 0.2, 0.4)
    )


def test_one_reading_does_not_confirm_a_whole_long_command():
    assert kw_minutes(judge(COOLER, [claim(2, 17, Action.SETPOINT)], [(4, 0, 25)])) == [3 * (2 + 4)]


def test_a_later_command_or_release_cuts_a_hold_short():
    claims = [claim(2, 17), claim(6, 21, seq=2), claim(9, 9, Action.RELEASE, seq=3)]
    assert kw_minutes(judge(EV, claims, [(minute, 0, 0.5) for minute in range(0, 24, 4)])) == [12, 9, 0]


@pytest.mark.parametrize(("kw_after", "expected"), [(3, [12, 12, 12]), (0, [0, 0, 0])])
def test_a_chain_with_no_state_is_judged_by_the_reading_after_it(kw_after, expected):
    claims = [claim(start, start + 4, seq=start) for start in (2, 6, 10)]
    readings = [(minute, kw, NONE) for minute, kw in ((0, 3), (4, 0), (8, 0), (12, 0), (16, kw_after))]
    assert kw_minutes(judge(EV, claims, readings)) == expected


def test_a_satisfied_thermostat_calls_again_only_beyond_its_dead_band():
    claims = [claim(start, start + 4, seq=start) for start in (2, 6, 10)]
    readings = [(0, 3, 63.9), (4, 0, 64.2), (8, 0, 61), (12, 0, 59.5)]
    assert kw_minutes(judge(TANK, claims, readings)) == [0, 0, 12]


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 15), st.sampled_from(Action)), max_size=15))
def test_each_minute_held_is_paid_exactly_once(commands):
    commands = sorted(commands, key=lambda command: command[0])
    claims = [
        claim(start, start + length, action, seq) for seq, (start, length, action) in enumerate(commands)
    ]
    held = np.zeros(80, dtype=bool)
    for start, length, action in commands:
        held[start:] = False
        held[start : start + length] = action != Action.RELEASE
    results = judge(EV, claims[::-1], [(minute, 0, 0.5) for minute in range(80)])
    assert sum(kw_minutes(results)) == pytest.approx(3 * held.sum())
    assert all(0 <= result.own_voltage_gain <= 0.4 for result in results)


def test_a_hold_with_no_state_that_is_still_going_past_midnight_is_paid():
    claims = [Claim(seq, Action.OFF, 120.0 + 240 * seq, 360.0 + 240 * seq, 3, 3) for seq in range(3)]
    trace = Trace(240.0 * np.arange(4), np.array([3.0, 0, 0, 0]), np.full(4, np.nan))
    assert [each.shifted_kwh for each in confirm_commands(claims, trace, None, day_end_s=500)] == [0.2] * 3
