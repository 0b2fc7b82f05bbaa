"""The look-ahead policy's targets, on homes that it was not built against."""

import math

import msgspec
import numpy as np
import pytest

from feederd.controllers.controller import Controller
from feederd.inputs.site import load_site
from feederd.model.reading import Snapshot
from tests.live import Daemon
from tests.other_homes import MINUTES, POWER_FACTOR, START, Street
from tests.streets import CYCLE, SURVEY_HEADER, write_site

HOMES = 48
PEAK_OVER_LIMIT = 1.5


class Trial:
    """One seed's street without control, and a site whose limit that overloads by half."""

    def __init__(self, folder, seed, policy="lookahead"):
        self.seed = seed
        self.free = Street(HOMES, seed).play()
        self.limit_kva = round(max(map(sum, self.free.home_kw)) / POWER_FACTOR / PEAK_OVER_LIMIT)
        survey = Street(HOMES, seed).survey(SURVEY_HEADER)
        tables = f'[control]\npolicy = "{policy}"'
        self.path = write_site(folder, survey, homes=HOMES, span_m=2, limit_kva=self.limit_kva, tables=tables)
        self.site = load_site(self.path)

    def overload_kvah(self, result):
        kvar_per_kw = math.tan(math.acos(POWER_FACTOR))
        kva = [
            self.site.grid.solve(kw, kw * kvar_per_kw).transformer_kva[0] for kw in np.array(result.home_kw)
        ]
        return np.maximum(np.array(kva) - self.limit_kva, 0).sum() / 60

    def measure(self, exchange):
        result = Street(HOMES, self.seed).play(exchange)
        discomfort = result.uncomfortable_home_minutes - self.free.uncomfortable_home_minutes
        return {
            "overload_left": self.overload_kvah(result) / self.overload_kvah(self.free),
            "cuts": result.cuts,
            "late": result.late - self.free.late,
            "added_discomfort": discomfort / (HOMES * MINUTES),
        }


def in_process(site):
    survey, controller = site.survey, Controller(site.grid, site.survey, site.settings)

    def exchange(time, readings):
        snapshot = Snapshot.empty(survey)
        snapshot.time_s[:] = time.timestamp()
        for reading in readings:
            snapshot.kw[survey.home_index[reading["home"]]] = reading["kw"]
            for each in reading["appliances"]:
                position = survey.index[reading["home"], each["id"]]
                snapshot.appliance_kw[position] = each["kw"]
                snapshot.state[position] = each.get(survey.appliances[position].kind.state_name, np.nan)
        commands = [each.command for each in controller.decide(time, snapshot).adjustments]
        controller.note_dispatched(commands)
        return msgspec.to_builtins(commands)

    return exchange


def over_http(daemon):
    seen = [0]
    daemon.clock(START - CYCLE / 2)

    def exchange(time, readings):
        assert daemon.post(readings)["accepted"] == HOMES
        daemon.clock(time + CYCLE / 2)
        commands = daemon.commands(after=seen[-1])
        seen.extend(each["seq"] for each in commands)
        return commands

    return exchange


def assert_targets(figures):
    assert figures["overload_left"] <= 0.01
    assert figures["cuts"] == 0
    assert figures["late"] == set()
    assert figures["added_discomfort"] <= 0.001


@pytest.mark.usefixtures("own_database")
def test_the_daemon_meets_the_targets_over_http(tmp_path):
    trial = Trial(tmp_path, seed=100)
    with Daemon(trial.path, "--clock", "external") as daemon:
        assert_targets(trial.measure(over_http(daemon)))


def test_the_controller_meets_them_from_whole_home_totals(tmp_path):
    trial = Trial(tmp_path, seed=101)
    exchange = in_process(trial.site)

    def from_totals(time, readings):
        return exchange(time, [reading | {"appliances": []} for reading in readings])

    assert_targets(trial.measure(from_totals))


def test_the_paper_s_rule_misses_them(tmp_path):
    trial = Trial(tmp_path, seed=100, policy="paper")
    figures = trial.measure(in_process(trial.site))
    assert figures["overload_left"] > 0.01
    assert figures["cuts"] > 0
