"""Holds confirmed from a home's total. Readings are four minutes apart, and each hold covers one."""

import numpy as np
import pytest

from feederd.model.command import Action
from feederd.settlement.confirmation import Claim, Verdict
from feederd.settlement.whole_home import HomeTrace, confirm_from_total


def confirm(totals, holds, *, minutes=None, reporting=None, action=Action.OFF, day_end_s=np.inf):
    """`holds` gives each appliance's kW and held readings. Returns the mean kW credited to each."""
    time_s = 60.0 * np.array(minutes or range(0, 4 * len(totals), 4))
    claims = {
        name: [Claim(100 * number + at, action, time_s[at] - 120, time_s[at] + 120, kw, kw) for at in held]
        for number, (name, (kw, held)) in enumerate(holds.items())
    }
    trace = HomeTrace(time_s, np.array(totals, float), np.array(reporting or [0] * len(totals), float))
    found = confirm_from_total(claims, {c.seq for each in claims.values() for c in each}, trace, day_end_s)
    assert all((each.verdict == Verdict.CONFIRMED) == (each.shifted_kwh > 0) for each in found.values())
    return [
        15 * sum(found[c.seq].shifted_kwh for c in each if c.seq in found) / len(each)
        for each in claims.values()
    ]


CAR, TANK = (7, [1, 2]), (3, [1, 2])
CASES = {
    "falls and returns": ([8, 1, 1, 8], {"ev": CAR}, [7]),
    "the rest moves meanwhile": ([8, 1, 4, 11], {"ev": CAR}, [7]),
    "the lesser step counts": ([8, 1, 1, 6], {"ev": CAR}, [5]),
    "no more than the relief": ([11, 1, 1, 11], {"ev": CAR}, [7]),
    "never falls": ([8, 8, 8, 15], {"ev": CAR}, [0]),
    "never returns": ([8, 1, 1, 1], {"ev": CAR}, [0]),
    "a kettle is not a car": ([3, 1, 1, 3], {"ev": CAR}, [0]),
    "no reading before": ([1, 1, 8], {"ev": (7, [0, 1])}, [0]),
    "no reading after": ([8, 1, 1], {"ev": CAR}, [0]),
    "both ran": ([11, 1, 1, 11], {"ev": CAR, "tank": TANK}, [7, 3]),
    "only the car ran": ([8, 1, 1, 8], {"ev": CAR, "tank": TANK}, [7, 0]),
    "only the tank ran": ([4, 1, 1, 4], {"ev": CAR, "tank": TANK}, [0, 3]),
    "they take turns": ([7, 4, 4, 7], {"ev": (3, [1]), "tank": (3, [2])}, [3, 3]),
    "idle ones take turns": ([1, 1, 1, 1], {"ev": (3, [1]), "tank": (3, [2])}, [0, 0]),
}


@pytest.mark.parametrize(("totals", "holds", "credited_kw"), CASES.values(), ids=CASES)
def test_a_chain_earns_what_the_steps_at_its_ends_show(totals, holds, credited_kw):
    assert confirm(totals, holds) == pytest.approx(credited_kw)


@pytest.mark.parametrize(
    "doubt", [{"minutes": [0, 20, 24, 28]}, {"reporting": [0, 1, 1, 0]}, {"action": Action.DEFER}]
)
def test_a_step_with_another_explanation_earns_nothing(doubt):
    assert confirm([8, 1, 1, 8], {"ev": CAR}, **doubt) == [0]


def test_a_chain_still_going_at_settlement_is_paid_on_its_fall():
    assert confirm([8, 1, 1], {"ev": CAR}, day_end_s=400) == pytest.approx([7])


def test_a_steady_home_is_never_paid_for_more_than_it_withheld():
    rng, paid = np.random.default_rng(0), 0
    for _ in range(300):
        rated_kw, running = rng.choice([1.0, 3.0, 3.5, 7.0], 3), rng.random(3) < 0.6
        held = rng.random((3, 12)) < 0.5
        held[:, [0, -1]], held[:, 5] = False, True
        holds = {number: (rated_kw[number], np.flatnonzero(held[number]).tolist()) for number in range(3)}
        credited = confirm(1 + (rated_kw * running) @ ~held, holds) @ held.sum(axis=1)
        assert credited <= (rated_kw * running) @ held.sum(axis=1) + 1e-9
        paid += credited
    assert paid > 0
