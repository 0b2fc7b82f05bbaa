import os
import shutil
import subprocess
from dataclasses import replace
from decimal import Decimal
from html.parser import HTMLParser

import pytest
from msgspec import structs

from feederd.model.errors import FeederdError
from feederd.model.settings import Policy, RewardSettings
from feederd.reports.html import render_report, write_report
from tests.reports.made_up import CALM, HOSTILE, make_home, make_statement, make_summary

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(html)
        self.text = " ".join(" ".join(self.texts).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs

    def handle_data(self, data):
        self.texts.append(data)


def test_report_leads_with_the_verdict_and_needs_nothing_outside_itself():
    page = Page(render_report(make_summary()))
    order = [
        "Control removed 75% of the overload",
        "above its limit by 200.0 kVAh",
        "12.5 kWh was still waiting",
        "750.0 kVA (150%)",
        "Voltage along the feeder at 15 Jan 2026, 18:00",
        "Electric vehicle",
        "12 of 12 homes earned a reward: 14.50 AUD",
        "Every home is modelled.",
        "One monitor was skipped.",
    ]
    assert sorted(order, key=page.text.index) == order
    assert "Dryer" not in page.text
    assert page.tags.count("svg") == 5
    assert not {"script", "link", "iframe", "img"} & set(page.tags)
    ids = [value for name, value in page.attributes if name == "id"]
    links = {value for name, value in page.attributes if name in ("src", "href", "xlink:href")}
    assert len(ids) == len(set(ids))
    assert links <= {f"#{name}" for name in ids}


def test_a_baseline_that_collapsed_is_called_an_estimate():
    page = Page(render_report(make_summary(before=replace(CALM, unsolved_minutes=6), minutes=10)))
    assert "collapsed for 6 minutes, so the figures that control is compared with are partly" in page.text


def test_report_says_what_bounds_the_rewards():
    summary = make_summary(minutes=10)
    rewards = RewardSettings(max_shifted_kwh=9.5, daily_budget=Decimal("14.50"))
    page = Page(render_report(replace(summary, settings=structs.replace(summary.settings, rewards=rewards))))
    assert "up to 9.5 kWh a day" in page.text
    assert "the budget of 14.50 AUD" in page.text


@pytest.mark.parametrize(
    ("statements", "sentence"),
    [
        ((), "No day was settled"),
        ((make_statement(make_home("h0", energy=("1", "0.25"))),), "No home earned a reward"),
    ],
)
def test_a_quiet_short_run_says_what_there_is_not(statements, sentence):
    summary = make_summary(homes=1, before=CALM, after=CALM, policies=[Policy.NONE], minutes=1)
    summary.controlled.trace.satisfaction.clear()
    page = Page(render_report(replace(summary, statements=statements)))
    assert sentence in page.text
    assert "satisfaction is not known" in page.text
    assert "With no control, the network stayed within its limits." in page.text


@pytest.mark.parametrize("zones", [1, 48])
def test_a_large_network_still_gives_a_small_file(zones):
    html = render_report(make_summary(homes=5760, zones=zones, policies=[Policy.POWER_ONLY, Policy.PAPER]))
    words = Page(html).text.split()
    assert len(html.encode()) < 600_000
    assert "(power-only)" in words
    assert not {"inf", "nan"} & set(words)


def test_a_failed_write_is_explained_and_leaves_nothing_behind(tmp_path):
    taken = tmp_path / "report.html"
    taken.mkdir()
    with pytest.raises(FeederdError, match=r"cannot write the report to .*report\.html"):
        write_report(make_summary(), taken)
    assert list(tmp_path.iterdir()) == [taken]


def test_chromium_shows_users_text_as_text(tmp_path):
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        pytest.skip("Chromium is not on PATH")
    summary = make_summary()
    summary = replace(
        summary,
        settings=structs.replace(summary.settings, name=HOSTILE, currency="$<b>$"),
        topology=replace(summary.topology, transformers=("_$\\tr$</svg><i>\x1b変",)),
        statements=(make_statement(make_home("_$a^$<u>", shift_reward=("1", "-1.00"))),),
        data_origin=HOSTILE,
        notes=(HOSTILE,),
    )
    path = tmp_path / "new folder" / "report.html"
    write_report(summary, path)
    command = [
        chromium,
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path / 'profile'}",
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        *("--dump-dom", path.as_uri()),
    ]

    page = Page(subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode())

    assert page.tags.count("svg") == 5
    assert not {"script", "b", "i", "u"} & set(page.tags)
    # The heading, the origin and the note; then the chart's label and the table's row.
    assert page.texts.count(HOSTILE.replace("\x1b", "\\x1b")) == 3
    assert page.texts.count("_$a^$<u>") == 2
    assert "Transformer _$\\tr$</svg><i>\\x1b変: 12 homes, limit 500 kVA" in page.texts
    assert "Reward, $<b>$" in page.texts
