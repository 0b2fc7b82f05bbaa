"""The HTTP interface of a real daemon."""

import json
import random
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import httpx
import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate
from prometheus_client.parser import text_string_to_metric_families

from feederd.feeds.http.app import ENDPOINTS
from feederd.model.days import format_utc
from tests.command_line import feederd, feederd_json
from tests.feeds.serving import APPLIANCES, bearer, daemon_at_noon, query
from tests.live import charging
from tests.streets import CYCLE, NOON

NOW = NOON + CYCLE * 1.5


@pytest.fixture(scope="module")
def daemon(tmp_path_factory, plain_server):
    """It has dispatched one cycle's commands to an overloaded street."""
    with daemon_at_noon(tmp_path_factory.mktemp("site"), plain_server) as daemon:
        daemon.post(charging(NOON + CYCLE))
        daemon.clock(NOW)
        yield daemon


def create_token(daemon, name, role, *options):
    arguments = ("token", "create", daemon.site, "--name", name, "--role", role, *options)
    return feederd_json(*arguments, env=daemon.env)["token"]


def full_readings(hours_ago, count):
    appliances = [{"id": name, "kw": 0.5, "soc": 0.5, "temp_c": 40, "progress": 0} for name in APPLIANCES]
    start = NOON - timedelta(hours=hours_ago)
    return [
        {"home": f"h{n % 6 + 1}", "time": format_utc(start + timedelta(seconds=n // 6)), "kw": 4}
        | {"appliances": appliances}
        for n in range(count)
    ]


def test_the_first_of_two_readings_stands_however_it_is_spelled(daemon):
    first = {"home": "h2", "time": "2026-01-15T01:00:00Z", "kw": 1}
    again = {"home": "H2", "time": "2026-01-15T11:00:00+10:00", "kw": 2}
    earlier = {"home": "h2", "time": "2026-01-15T00:56:00Z", "kw": 3}
    batch = json.dumps([first, first | {"kw": float("nan")}, again]).encode("utf-8-sig")
    receipt = daemon.http.post("/v1/readings", content=batch, headers={"Content-Type": "text/plain"}).json()
    assert receipt == {
        "accepted": 1,
        "duplicates": 1,
        "rejected": [{"index": 1, "reason": "Expected a finite number - at `$.kw`"}],
    }
    assert daemon.post([again, earlier]) == {"accepted": 1, "duplicates": 1, "rejected": []}
    assert daemon.post([]) == {"accepted": 0, "duplicates": 0, "rejected": []}
    stored = query(daemon, "SELECT kw FROM feederd.readings WHERE time < '2026-01-15T02:00Z' ORDER BY time")
    assert stored == [{"kw": 3}, {"kw": 1}]


def test_large_overlapping_batches_store_each_reading_once(daemon):
    readings = full_readings(hours_ago=5, count=12_000)
    batches = [random.Random(seed).sample(readings, 10_000) for seed in range(3)]
    with ThreadPoolExecutor(3) as pool:
        receipts = list(pool.map(daemon.post, batches))
    distinct = len({(each["home"], each["time"]) for batch in batches for each in batch})
    assert all(receipt["accepted"] + receipt["duplicates"] == 10_000 for receipt in receipts)
    assert sum(receipt["accepted"] for receipt in receipts) == distinct
    stored = query(daemon, "SELECT count(*) FROM feederd.readings WHERE cardinality(appliances) = 7")
    assert stored == [{"count": distinct}]


def test_commands_come_in_order_and_in_pages(daemon):
    commands = daemon.get("/v1/commands")["commands"]
    assert len(commands) >= 2
    assert [command["seq"] for command in commands] == list(range(1, len(commands) + 1))
    assert set(commands[0]) == {"seq", "home", "appliance", "action", "start", "until"}
    assert commands[0]["start"] == "2026-01-15T12:06:00Z"
    assert daemon.get("/v1/commands", limit=1) == {"commands": commands[:1]}
    assert daemon.get("/v1/commands", after=1) == {"commands": commands[1:]}
    assert daemon.get("/v1/commands", after=len(commands)) == {"commands": []}


def test_a_tied_meter_is_confined_to_its_home_until_revoked(daemon):
    own, other = daemon.commands()[:2]
    token = create_token(daemon, "Gateway", "meter", "--home", own["home"].upper())
    with httpx.Client(base_url=daemon.url, headers=bearer(token), trust_env=False) as meter:
        assert meter.get("/v1/commands").json() == {"commands": [own]}
        receipt = meter.post("/v1/readings", json=charging(NOON - CYCLE)).json()
        assert (receipt["accepted"], len(receipt["rejected"])) == (1, 5)

        answers = [{"seq": own["seq"], "accepted": False}, {"seq": own["seq"], "accepted": True}]
        answers += [{"seq": other["seq"], "accepted": True}, {"seq": 10**30}, {"seq": 999, "accepted": True}]
        receipt = meter.post("/v1/acknowledgements", json=answers).json()
        assert (receipt["accepted"], receipt["duplicates"]) == (1, 1)
        assert [each["index"] for each in receipt["rejected"]] == [2, 3, 4]
        assert meter.post("/v1/acknowledgements", json=answers[1:2]).json()["duplicates"] == 1
        stored = query(daemon, "SELECT seq, time, accepted FROM feederd.acknowledgements")
        assert stored == [{"seq": own["seq"], "time": NOW, "accepted": False}]

        assert meter.post("/v1/clock", json={"now": format_utc(NOW)}).status_code == 403
        feederd("token", "revoke", daemon.site, "GATEWAY", env=daemon.env)
        assert meter.get("/v1/commands").status_code == 401

    listed = feederd_json("token", "list", daemon.site, env=daemon.env)["tokens"]
    (record,) = (each for each in listed if each["name"] == "gateway")
    assert (record["role"], record["homes"], bool(record["revoked_at"])) == ("meter", [own["home"]], True)
    events = query(daemon, "SELECT event FROM feederd.audit WHERE detail->>'name' = 'gateway' ORDER BY id")
    assert [each["event"] for each in events] == ["token_created", "token_revoked"]
    kept = [query(daemon, f"SELECT * FROM feederd.{table}") for table in ("tokens", "audit")]
    assert token not in f"{kept} {listed} {daemon.log}"


def test_a_viewer_changes_nothing(daemon):
    viewer = bearer(create_token(daemon, "wall", "viewer"))
    assert daemon.http.get("/v1/commands", headers=viewer).status_code == 200
    for endpoint in ENDPOINTS:
        if endpoint.method != "GET":
            assert daemon.http.request(endpoint.method, endpoint.path, headers=viewer).status_code == 403


def test_a_token_for_an_unknown_home_is_refused(daemon):
    arguments = ("token", "create", daemon.site, "--name", "x", "--role", "meter", "--home", "h77")
    assert "no load named 'h77'" in feederd(*arguments, status=2, env=daemon.env).stderr


def test_every_v1_path_needs_a_token(daemon):
    calls = [(each.method, each.path) for each in ENDPOINTS] + [("GET", "/v1/x"), ("PUT", "/v1/readings")]
    with httpx.Client(base_url=daemon.url, trust_env=False) as stranger:
        for method, path in calls:
            for headers in ({}, bearer("wrong"), bearer("feederd_" + "0" * 64)):
                answer = stranger.request(method, path, headers=headers)
                assert (answer.status_code, answer.headers["WWW-Authenticate"]) == (401, "Bearer")
        assert stranger.get("/v1/clock", params={"token": daemon.token}).status_code == 401
        assert stranger.get("/healthz").json() == {"alive": True}
        ready = {"ready": True, "database": True, "leader": True, "standby": False, "broker": None}
        assert stranger.get("/readyz").json() == ready
        families = text_string_to_metric_families(stranger.get("/metrics").text)
        assert any(family.name.startswith("feederd_") for family in families)
    assert daemon.token not in daemon.log


@pytest.mark.parametrize(
    ("method", "path", "body", "status"),
    [
        ("POST", "/v1/readings", b"[{", 400),
        ("POST", "/v1/readings", b'{"home": "h1"}', 400),
        ("POST", "/v1/readings", b"[" * 10**5, 400),
        ("POST", "/v1/readings", b"[" + b"{}," * 50_000 + b"{}]", 413),
        ("POST", "/v1/clock", b"", 400),
        ("POST", "/v1/clock", b'{"now": "2026-01-15T13:00:00"}', 400),
        ("POST", "/v1/clock", b'{"now": "9999-12-31T23:59:59-10:00"}', 400),
        ("POST", "/v1/clock", b'{"now": "\\u0000"}', 400),
        ("POST", "/v1/clock", b'{"now": "\\ud800"}', 400),
        ("POST", "/v1/clock", b'{"now": "\xff"}', 400),
        ("POST", "/v1/clock", b'{"x": ' + b"[" * 10**5, 400),
        ("POST", "/v1/clock", b'{"now": "2026-01-15T12:00:00Z"}', 409),
        ("GET", "/v1/commands?after=soon", b"", 400),
        ("GET", "/v1/commands?after=" + "9" * 30, b"", 400),
        ("GET", "/v1/prices", b"", 400),
        ("GET", "/v1/prices?day=2026-02-30", b"", 400),
        ("GET", "/v1/prices?day=%00%ff", b"", 400),
        ("GET", "/v1/nothing", b"", 404),
        ("GET", "/nothing", b"", 404),
        ("GET", "/v1/readings", b"", 405),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_request_is_told_why(daemon, method, path, body, status):
    answer = daemon.http.request(method, path, content=body)
    assert answer.status_code == status
    assert list(answer.json()) == ["error"]


def test_the_clock_and_the_flat_programmes_prices(daemon):
    answer = daemon.http.post("/v1/clock", json={"now": "2026-01-15T22:06:00+10:00"})
    assert answer.json() == {"now": "2026-01-15T12:06:00Z"}
    assert daemon.get("/v1/clock") == {"now": "2026-01-15T12:06:00Z", "external": True, "cycle_seconds": 240}
    assert daemon.get("/v1/prices", day="2026-01-16") == {
        "day_ahead": [],
        "real_time": [],
        "fallback": None,
        "nodes": None,
    }


def test_the_openapi_document_is_valid_and_true(daemon):
    document = httpx.get(f"{daemon.url}/openapi.json", trust_env=False).json()
    validate(document)
    assert all(each.method.lower() in document["paths"][each.path] for each in ENDPOINTS)

    def check(described, value):
        schema = described["content"]["application/json"]["schema"]
        Draft202012Validator(schema | {"components": document["components"]}).validate(value)

    for path in ("/v1/commands", "/v1/clock", "/readyz"):
        check(document["paths"][path]["get"]["responses"]["200"], daemon.get(path))
    posting = document["paths"]["/v1/readings"]["post"]
    check(posting["requestBody"], charging(NOON))
    check(posting["responses"]["200"], daemon.post([None]))
