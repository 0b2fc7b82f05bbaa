"""Policy `lookahead` on meters that show no appliance."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from feederd.controllers.controller import Controller
from feederd.controllers.unseen import MOST_PER_HOME, RETRY_AFTER_S
from feederd.daemon.scenarios import demo_scenario
from feederd.model.alarm import AlarmKind
from feederd.model.command import Action
from tests.controllers.whole_home import BlindRun
from tests.streets import CYCLE, NOON, Bench, cars, snapshot

CHARGING = {f"h{number}.ev": 7 for number in range(1, 7)}


class Totals(Bench):
    """Appliances obey `off`, and meters give only each home's total. It starts in the peak window."""

    def __init__(self, folder, survey, policy="lookahead", **layout):
        super().__init__(folder, survey, policy=policy, start=NOON.replace(hour=17), **layout)
        self.off_until, self.alarms, self.overridden = {}, set(), []

    @property
    def off(self):
        return {key for key, until in self.off_until.items() if self.now < until}

    def cycle(self, running=None, **readings):
        drawn = {key: kw for key, kw in (running or {}).items() if key not in self.off}
        totals = snapshot(self.site.survey, self.now, drawn, **readings)
        totals.appliance_kw[:] = np.nan
        self.total_kw, self.decision = np.nansum(totals.kw), self.controller.decide(self.now, totals)
        commands = [each.command for each in self.decision.adjustments]
        self.controller.note_dispatched(commands)
        self.alarms |= {alarm.kind for alarm in self.decision.alarms}
        self.overridden += self.decision.customer_overrides
        off = {f"{each.home}.{each.appliance}": each.until for each in commands if each.action == Action.OFF}
        self.off_until |= off
        self.now += CYCLE
        return set(off)


def test_a_step_picks_the_appliance_of_its_size(tmp_path):
    street = Totals(tmp_path, [*cars(), *(f"h{number},tank,water_heater,3" for number in range(1, 7))])
    assert street.cycle() == set()
    held = street.cycle(CHARGING)
    assert len(held) >= 3
    assert held <= CHARGING.keys()


def test_held_cars_are_remembered_while_the_rest_of_the_load_moves(tmp_path):
    street, rng = Totals(tmp_path, cars()), np.random.default_rng(0)
    street.cycle()
    street.cycle(CHARGING)
    for _ in range(25):
        street.cycle(CHARGING, base_kw={f"h{number}": rng.choice([0.4, 0.6, 1.6]) for number in range(1, 7)})
        assert 7 < street.total_kw < 30
    assert np.isnan(street.controller.latest.appliance_kw).all()


def test_a_hold_that_changes_nothing_is_not_added_back(tmp_path):
    street = Totals(tmp_path, cars(1), limit_kva=10)
    street.cycle()
    assert street.cycle(base_kw={"h1": 8}) == {"h1.ev"}
    for _ in range(4):
        assert street.cycle(base_kw={"h1": 8}) == set()
        states = street.decision.transformers
        assert states.expected_kva[0] < states.kva[0] + 3


def test_a_wrong_guess_is_seldom_retried_and_blames_no_one(tmp_path):
    street, tried_at = Totals(tmp_path, cars(1), limit_kva=10), []
    street.cycle()
    for number in range(40):
        if street.cycle(base_kw={"h1": 8 if number % 4 < 3 or street.off else 1}):
            tried_at.append(street.now.timestamp())
    assert len(tried_at) > 1
    assert np.diff(tried_at).min() >= RETRY_AFTER_S
    assert AlarmKind.IGNORED_COMMANDS not in street.alarms
    assert street.overridden == []


def test_a_wet_appliance_is_never_guessed(tmp_path):
    street = Totals(tmp_path, ["h1,dryer,dryer,7"], limit_kva=10)
    street.cycle()
    assert not any(street.cycle({"h1.dryer": 7}) for _ in range(5))


def test_the_paper_s_policy_gets_no_guesses(tmp_path):
    street = Totals(tmp_path, cars(), policy="paper")
    street.cycle()
    assert street.cycle(CHARGING) == set()


def test_a_car_is_found_behind_solar_export(tmp_path):
    street = Totals(tmp_path, cars(), limit_kva=20)
    street.cycle(base_kw=-3.0)
    assert street.cycle(CHARGING, base_kw=-3.0)


def test_the_largest_of_many_appliances_are_followed(tmp_path):
    pumps = [f"h1,pump{number},pool_pump,0.5" for number in range(4 * MOST_PER_HOME)]
    street = Totals(tmp_path, [*pumps, *cars(1)], limit_kva=10)
    street.cycle()
    assert "h1.ev" in street.cycle({"h1.ev": 7})


def test_a_restart_and_lost_readings_change_nothing_else(tmp_path):
    steady, restarted = Totals(tmp_path, cars()), Totals(tmp_path, cars())
    site = restarted.site
    for number in range(12):
        saved = restarted.controller.memory.dump()
        restarted.controller = Controller(site.grid, site.survey, site.settings)
        restarted.controller.memory.restore(saved)
        for street in (steady, restarted):
            street.cycle(CHARGING if number else {}, silent=[f"h{number % 6 + 1}"])
        assert restarted.decision.adjustments == steady.decision.adjustments
    assert steady.off


def test_the_demo_s_first_evening_is_held_and_paid_from_totals_alone():
    scenario = demo_scenario(seed=50)
    run = BlindRun(replace(scenario, end=scenario.start + timedelta(hours=33)))
    assert run.controlled.overload_kvah < 0.01 * run.free.overload_kvah
    assert run.controlled.wet_cycles_cut == run.controlled.deadlines_missed == 0
    assert run.controlled.outside_comfort_share - run.free.outside_comfort_share <= 0.001
    paid_kwh, true_kwh = run.shifted_kwh()
    assert paid_kwh.sum() > 0.5 * true_kwh.sum()
    assert np.maximum(paid_kwh - true_kwh, 0).sum() < 0.02 * true_kwh.sum()
