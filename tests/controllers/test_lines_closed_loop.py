import asyncio
from datetime import timedelta
from functools import partial

from feederd.daemon.playback import Scenario, play_uncontrolled, play_unstored
from feederd.daemon.scenarios import with_policy
from feederd.inputs.site import load_site
from feederd.model.settings import Policy
from feederd.reports.comparison import compare_outcomes
from feederd.reports.verdict import list_shortfalls
from feederd.simulation.demo import DEMO_START, write_demo_site
from feederd.simulation.modelled import ModelledHomes

SEED = 11
LIMITS = """[network]
limits_amps = { tx1_f1_1 = 180, tx1_f2_1 = 180, tx1_f3_1 = 180, tx1_f4_1 = 180 }
max_imbalance_kva = 20
"""


def ignore(minutes):
    pass


def evening(folder):
    path = write_demo_site(folder, SEED, 1)
    path.write_text(path.read_text().replace("[network]\n", LIMITS))
    site, start = load_site(path), DEMO_START + timedelta(hours=14)
    homes = partial(
        ModelledHomes, site.survey, site.settings.zone, start, SEED, site.settings.homes.power_factor
    )
    return Scenario(site, homes, start, start + timedelta(hours=7), "modelled")


def test_lookahead_nearly_removes_line_overload_and_imbalance(tmp_path):
    scenario = with_policy(evening(tmp_path), Policy.LOOKAHEAD)
    baseline = asyncio.run(play_uncontrolled(scenario, ignore))
    outcome = asyncio.run(play_unstored(scenario, baseline, ignore))
    before, after = baseline.outcome.figures, outcome.figures
    assert before.line_overload_amp_minutes > 10_000
    assert before.imbalance_kvah > 10
    assert after.line_overload_amp_minutes < 0.03 * before.line_overload_amp_minutes
    assert after.imbalance_kvah < 0.1 * before.imbalance_kvah
    assert after.wet_cycles_cut == after.deadlines_missed == 0

    network = scenario.site.settings.network
    labels = [row.label for row in compare_outcomes([baseline.outcome, outcome], network)["Network"]]
    assert labels[-2:] == ["Line overload, ampere-minutes", "Imbalance above 20 kVA, kVAh"]
    told = " ".join(list_shortfalls(baseline.outcome, baseline.outcome, network))
    assert "Lines were above their limits" in told
    assert "Phase imbalance was above its limit" in told
