"""The field's homes take the daemon's plans."""

from datetime import UTC, datetime

import pytest

from feederd.field.prices import PriceFetcher
from feederd.inputs.site import load_site
from feederd.model.errors import FeederdError
from tests.command_line import feederd_json
from tests.field.test_field import run_external
from tests.field.test_remote import scripted
from tests.streets import cars, write_site

NODAL = '[tariff]\nprogramme = "nodal"'
MORNING = datetime(2026, 1, 14, 9, tzinfo=UTC)
EDGES = ["2026-01-14T00:00:00Z", "2026-01-15T00:00:00Z"]
PRICES = {"day_ahead": [{"node": "n", "start": EDGES[0], "end": EDGES[1], "price": 0.2}], "real_time": []}


def fetcher(folder, *answers, tables=NODAL):
    remote, requests, warnings = scripted(*((200, answer) for answer in answers))
    settings = load_site(write_site(folder, cars(), tables=tables)).settings
    return PriceFetcher(remote, settings), requests, warnings


def plans(car_kw):
    plan = {"home": "h1", "node": "n", "kw": [3.0], "appliances": {"ev": car_kw}}
    return {"day": "2026-01-14", "edges": EDGES, "plans": [plan]}


def test_a_day_is_asked_for_until_it_is_published_and_then_no_more(tmp_path):
    prices, requests, _ = fetcher(tmp_path, {"day_ahead": [], "real_time": []}, PRICES, plans([2.0]))
    before, (day,), after = (list(prices.fetch_new(MORNING)) for _ in range(3))
    assert (before, after, len(requests)) == ([], [], 3)
    assert (day.price.item(), day.plans.home_kw.item(), day.plans.appliance_kw.item()) == (0.2, 3, 2)
    assert day.plans.appliances == (("h1", "ev"),)


def test_plans_that_do_not_match_their_intervals_are_refused(tmp_path):
    prices, _, _ = fetcher(tmp_path, PRICES, plans([2.0, 2.0]))
    with pytest.raises(FeederdError, match="do not cover the same intervals"):
        list(prices.fetch_new(MORNING))


def test_a_fallback_is_a_warning_and_a_flat_site_asks_nothing(tmp_path):
    prices, _, warnings = fetcher(tmp_path, PRICES | {"fallback": "tx is too small"})
    assert not list(prices.fetch_new(MORNING))
    assert "tx is too small" in warnings[0]
    prices, requests, _ = fetcher(tmp_path, PRICES, tables="")
    assert (list(prices.fetch_new(MORNING)), requests) == ([], [])


def test_homes_follow_a_running_daemons_plans(tmp_path, plain_url):
    site = write_site(tmp_path, cars(), limit_kva=25, tables=f'[control]\npolicy = "none"\n{NODAL}')
    rows = (
        f"2026-01-15T00:{minute}:00Z,h{home},{load}"
        for minute in (10, 20, 30)
        for home in range(1, 7)
        for load in (",8", "ev,7")
    )
    (night := tmp_path / "night.csv").write_text("\n".join(["time,home,appliance,kw", *rows]))
    with run_external(site, plain_url) as daemon:
        for now in ("2026-01-14T23:40:00Z", "2026-01-14T23:42:00Z"):
            daemon.http.post("/v1/clock", json={"now": now}).raise_for_status()
        result = feederd_json("field", site, night, env=daemon.env)
    assert result["controlled"]["commands"] == 0
    assert result["controlled"]["overload_kvah"] < 0.5 * result["uncontrolled"]["overload_kvah"]
