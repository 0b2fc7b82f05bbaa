from dataclasses import replace

from tests.conftest import fresh_database
from tests.field.crashes import STAGES, find_differences, plan_kills, play_day
from tests.field.sites import EVENING, write_busy_street


def test_sigkill_in_each_stage_changes_no_reading_command_or_payment(tmp_path, plain_server):
    site = write_busy_street(tmp_path)
    with fresh_database(plain_server) as url:
        calm = play_day(site, url, EVENING, 6)
    assert len(calm.tables["readings"]) == 6 * 90
    assert calm.figures.commands > 10
    assert any("reward" in item and amount for _, _, _, item, _, amount in calm.tables["ledger"])

    with fresh_database(plain_server) as url:
        disturbed = play_day(site, url, EVENING, 6, plan_kills(calm, len(STAGES), seed=0))
    assert disturbed.saboteur.kills == dict.fromkeys(STAGES, 1)
    assert find_differences(calm, disturbed) == []

    damaged = replace(disturbed, tables=disturbed.tables | {"readings": disturbed.tables["readings"][1:]})
    assert "1 acknowledged readings are lost" in find_differences(calm, damaged)[0]
