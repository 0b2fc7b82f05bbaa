import math

import pytest

from feederd.studies.claims import ALL_INDICES, Verdict, judge_claims
from feederd.studies.indices import VARIANTS, play_weights
from feederd.studies.watching import watch_uncontrolled
from tests.studies.sites import busy_scenario

PUBLISHED = {
    "uncontrolled_peak_loading": 1.5,
    "peak_loading": 1.0,
    "overload_share_left": 0.0,
    "commands": 32,
    "wet_cycles_cut_share": 0.04,
    "mean_priority": 0.7,
    "mean_flexibility": 0.8,
    "heaviest_home_share": 0.6,
}
WITHOUT = {
    "power_similarity": {"commands": 39},
    "satisfaction": {"wet_cycles_cut_share": 0.125},
    "high_power": {"heaviest_home_share": 0.25},
    "priority": {"mean_priority": 0.5},
    "flexibility": {"mean_flexibility": 0.6},
}


def judge(**changes):
    figures = {name: PUBLISHED | without for name, without in WITHOUT.items()}
    return {each.subject: each.verdict for each in judge_claims(figures | {ALL_INDICES: PUBLISHED | changes})}


def test_the_papers_own_figures_reproduce():
    assert set(judge().values()) == {Verdict.REPRODUCES}


@pytest.mark.parametrize(
    ("subject", "changes", "verdict"),
    [
        ("power_similarity", {"commands": 37}, Verdict.DIRECTION_ONLY),
        ("power_similarity", {"commands": 41}, Verdict.FAILS),
        ("satisfaction", {"wet_cycles_cut_share": 0.1}, Verdict.DIRECTION_ONLY),
        ("satisfaction", {"wet_cycles_cut_share": 0.4}, Verdict.FAILS),
        ("high_power", {"heaviest_home_share": 0.25}, Verdict.FAILS),
        ("priority", {"mean_priority": 0.5}, Verdict.FAILS),
        ("overload", {"overload_share_left": 0.5}, Verdict.DIRECTION_ONLY),
        ("overload", {"overload_share_left": math.nan}, Verdict.UNTESTED),
    ],
)
def test_other_figures_do_not(subject, changes, verdict):
    assert judge(**changes)[subject] == verdict


def test_leaving_out_priority_changes_what_is_chosen(tmp_path):
    scenario = busy_scenario(tmp_path, hours=21)
    baseline = watch_uncontrolled(scenario).baseline
    used, unused = (play_weights(scenario, baseline, VARIANTS[name]) for name in (ALL_INDICES, "priority"))
    assert unused["mean_priority"] < used["mean_priority"]
