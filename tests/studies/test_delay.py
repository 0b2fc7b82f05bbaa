import numpy as np
import pytest

from feederd.studies.delay import Room, Yardstick, find_room, to_delay_kwh_h
from feederd.studies.watching import Load, watch_uncontrolled
from tests.studies.sites import busy_scenario

ONE_TRANSFORMER = Room(np.ones((1, 1)), np.array([100.0]))


def load(kw, controllable_kw=None, backlog_kwh=0.0):
    kw = np.array(kw, dtype=float).reshape(len(kw), -1)
    controllable_kw = kw if controllable_kw is None else np.reshape(controllable_kw, kw.shape)
    return Load(kw, controllable_kw, np.zeros(len(kw)) + backlog_kwh)


def hours(*kw):
    return np.repeat(np.array(kw, dtype=float), 60, axis=0)


def test_the_bound_is_the_triangle_of_a_queue_that_fills_and_drains():
    # 60 kW too much for an hour, then 30 kW to spare: 60 kWh high and three hours wide.
    yardstick = Yardstick(load(hours(70, 160, 70, 70, 70)), ONE_TRANSFORMER)
    assert to_delay_kwh_h(yardstick.least_waiting_kwh()) == pytest.approx(90)


def test_the_best_schedule_scores_the_bound_and_a_later_one_more():
    yardstick = Yardstick(load(hours(160, 70, 70, 70)), ONE_TRANSFORMER)
    assert to_delay_kwh_h(yardstick.waiting_kwh(load(hours(100, 100, 100, 70)))) == pytest.approx(90)
    assert to_delay_kwh_h(yardstick.waiting_kwh(load(hours(100, 70, 100, 100)))) > 120


def test_load_that_cannot_be_controlled_does_not_wait():
    wanted = load(hours(160, 80, 80), controllable_kw=hours(20, 0, 0))
    assert to_delay_kwh_h(Yardstick(wanted, ONE_TRANSFORMER).least_waiting_kwh()) == pytest.approx(20)


def test_a_parent_and_its_child_are_both_held():
    # The child must hold back 20 kW and the parent 40 kW in all. The parent then has 40 kW to spare.
    room = Room(np.array([[1.0, 1.0], [1.0, 0.0]]), np.array([100.0, 50.0]))
    yardstick = Yardstick(load(hours((70, 70), (10, 50), (10, 50))), room)
    assert to_delay_kwh_h(yardstick.least_waiting_kwh()) == pytest.approx(40)


def test_overload_that_a_play_leaves_lowers_its_bound():
    wanted = load(hours(160, 70, 70, 70))
    yardstick = Yardstick(wanted, ONE_TRANSFORMER)
    assert to_delay_kwh_h(yardstick.least_waiting_kwh(load(hours(130, 100, 70, 70)))) == pytest.approx(30)
    assert to_delay_kwh_h(yardstick.least_waiting_kwh(wanted)) == pytest.approx(0, abs=1e-6)


def test_energy_never_made_up_waits_until_the_spell_ends_and_no_longer():
    def delay(quiet_hours):
        quiet = [40] * quiet_hours
        yardstick = Yardstick(load(hours(160, *quiet)), ONE_TRANSFORMER)
        return to_delay_kwh_h(yardstick.waiting_kwh(load(hours(100, *quiet))))

    assert delay(2) == delay(20) == pytest.approx(90, abs=1)


def test_a_backlog_counts_outside_any_spell():
    yardstick = Yardstick(load(hours(50, 50)), ONE_TRANSFORMER)
    assert to_delay_kwh_h(yardstick.waiting_kwh(load(hours(50, 50), backlog_kwh=3))) == pytest.approx(6)


@pytest.mark.parametrize("seed", range(12))
def test_no_play_beats_its_bound(seed):
    random = np.random.default_rng(seed)
    kw = random.uniform(-5, 70, (90, 2))
    wanted = load(kw, np.maximum(kw, 0) * random.uniform(0, 1, kw.shape))
    yardstick = Yardstick(wanted, Room(np.array([[1.0, 1.0], [1.0, 0.0]]), np.array([80.0, 45.0])))
    played = load(np.minimum(kw + random.normal(8, 10, kw.shape), random.uniform(35, 50)))
    bound = to_delay_kwh_h(yardstick.least_waiting_kwh(played))
    assert 0 < bound <= to_delay_kwh_h(yardstick.waiting_kwh(played)) + 1e-9


def test_the_room_is_the_limit_less_reactive_power_and_losses(tmp_path):
    scenario = busy_scenario(tmp_path)
    before = watch_uncontrolled(scenario)
    room = find_room(scenario.site.grid.topology, before.baseline.outcome.trace, before.load)
    assert 0.98 * 0.95 * 28 < room.kw.item() < 0.95 * 28
