from datetime import timedelta

import numpy as np
import pytest

from feederd.model.command import Action, Command
from feederd.studies.watching import Watched
from feederd.studies.wrappers import Grown, IgnoringCommands, LosingReadings, grow_survey
from tests.studies.sites import busy_scenario


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return busy_scenario(tmp_path_factory.mktemp("street"))


def hold(scenario, appliances, minute, minutes=4):
    start = scenario.start + timedelta(minutes=minute)
    until = start + timedelta(minutes=minutes)
    return [
        Command(home=each.home, appliance=each.name, action=Action.OFF, start=start, until=until)
        for each in appliances
    ]


def test_lost_readings_are_unknown_and_leave_the_load_alone(scenario):
    survey, whole = scenario.site.survey, scenario.make_homes()
    losing, lost = LosingReadings(scenario.make_homes(), survey, 0.2, seed=1), []
    for _ in range(300):
        minute = losing.step()
        lost.append(np.isnan(minute.snapshot.time_s))
        assert np.array_equal(minute.kw, whole.step().kw)
        assert np.array_equal(np.isnan(minute.snapshot.kw), lost[-1])
        assert np.array_equal(np.isnan(minute.snapshot.appliance_kw), lost[-1][survey.home])
    assert np.mean(lost) == pytest.approx(0.2, abs=0.03)


def test_the_same_appliances_ignore_every_command(scenario):
    survey, heard = scenario.site.survey, []

    class Listening:
        apply = heard.append

    homes = IgnoringCommands(Listening(), survey, 0.25, seed=1)
    for _ in range(2):
        homes.apply(hold(scenario, survey.appliances, 0))
    assert heard[0] == heard[1]
    assert len(heard[0]) == 0.75 * len(survey)


def test_growth_scales_power_and_ratings_but_not_states(scenario):
    survey = scenario.site.survey
    today, later = scenario.make_homes().step(), Grown(scenario.make_homes(), 1.5).step()
    assert later.kvar == pytest.approx(1.5 * today.kvar)
    assert later.snapshot.kw == pytest.approx(1.5 * today.kw)
    assert later.snapshot.state == pytest.approx(today.snapshot.state, nan_ok=True)
    grown = grow_survey(survey, 1.5)
    assert grown.rated_kw == pytest.approx(1.5 * survey.rated_kw)
    assert grown.capacity_kwh == pytest.approx(1.5 * survey.capacity_kwh, nan_ok=True)


def test_a_renewed_hold_is_one_switching_and_an_idle_appliance_none(scenario):
    survey, homes, minute = scenario.site.survey, Watched(scenario.make_homes(), scenario.site), 1
    while (running := homes.step().snapshot.appliance_kw > 0).sum() < 3:
        minute += 1
    assert homes.switchings == 0
    for renewal in range(3):
        homes.apply(hold(scenario, survey.appliances, minute + 4 * renewal))
    for _ in range(12):
        homes.step()
    assert homes.switchings == running.sum() < len(survey)
