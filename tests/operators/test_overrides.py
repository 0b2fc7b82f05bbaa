"""Overrides, from the request to the commands that devices see."""

import getpass

import pytest

from tests.operators.desk import homes

EVERY_HOME = {f"h{number}" for number in range(1, 7)}


def test_an_override_between_decision_and_dispatch_stops_the_command(desk):
    desk.read(0)
    desk.go(1)
    spared = desk.add(transformer="TX")
    assert desk.go(2) == []
    findings = {home: desk.explain(home, 2) for home in EVERY_HOME}
    assert sorted(each["finding"] for each in findings.values()) == ["cancelled"] * 3 + ["exempt"] * 3
    assert all(each["overrides"] == [spared] for each in findings.values())


def test_exempting_a_held_appliance_releases_it_until_the_override_expires(desk):
    held = homes(desk.cycle(0))
    home = min(held)
    desk.go(3)
    added = desk.cli_json(
        "override", "add", "--home", home.upper(), "--appliance", "EV", "--for", "6m", "--reason", "a trip"
    )
    assert (added["kind"], added["home"], added["appliance"]) == ("exempt", home, "ev")
    assert (desk.minute(added["start"]), desk.minute(added["until"])) == (3, 9)
    assert added["author"] == f"master ({getpass.getuser()})"
    (release,) = desk.go(3)
    assert (release["home"], release["action"], desk.minute(release["start"])) == (home, "release", 3)
    assert {each["home"] for each in desk.daemon.get("/v1/status")["held"]} == held - {home}
    assert [desk.explain(home, minute)["finding"] for minute in (2, 3)] == ["held", "released"]

    # Only holding every car could bring this street near 8 kVA.
    limit = desk.add(kind="limit", site=True, limit_kva=8)
    assert homes(desk.cycle(4)) == EVERY_HOME - {home}
    assert desk.cli_json("override", "list")["overrides"] == [added, limit]
    desk.cycle(8)
    assert home in homes(desk.cycle(12))
    assert desk.daemon.get("/v1/overrides")["overrides"] == [limit]


def test_force_off_is_renewed_without_a_gap_and_ends_on_time(desk):
    desk.read(0, kw=2)
    desk.add(40, kind="force-off", home="h1")
    leases = desk.go(0) + desk.go(2)
    for minute in range(4, 48, 4):
        leases += desk.cycle(minute, kw=2)
    assert {(each["home"], each["appliance"], each["action"]) for each in leases} == {("h1", "ev", "off")}
    reach = 0
    for lease in leases:
        assert desk.minute(lease["start"]) <= reach
        reach = desk.minute(lease["until"])
        assert reach - desk.minute(lease["start"]) <= 15
    assert reach == 40


def test_exempt_beats_force_off_and_removing_a_force_off_releases(desk):
    desk.read(0, kw=2)
    forced = desk.add(kind="force-off", site=True)
    commands = desk.go(0)
    assert homes(commands) == EVERY_HOME
    assert {each["appliance"] for each in commands} == {"ev"}
    desk.add(home="h3")
    assert homes(desk.go(1), "release") == {"h3"}

    ended = desk.cli_json("override", "remove", forced["id"], "--author", "Ada")
    assert desk.minute(ended["until"]) == 1
    assert homes(desk.go(1), "release") == EVERY_HOME - {"h3"}
    assert "had ended" in desk.explain("h4", 1)["sentences"][1]
    assert ended in desk.cli_json("override", "list", "--all")["overrides"]
    event = desk.cli_json("audit", "--limit", 1)["events"][0]
    assert (event["event"], event["author"]) == ("override_removed", "master (Ada)")
    assert event["detail"]["id"] == forced["id"]
    assert "already ended" in desk.cli("override", "remove", forced["id"], status=2).stderr


def test_pause_lets_leases_lapse(desk):
    assert homes(desk.cycle(0))
    (feeder,) = desk.daemon.get("/v1/status", feeders=True)["feeders"]
    paused = desk.add(kind="pause", feeder=feeder.upper())
    assert desk.cycle(4) == []
    assert desk.daemon.get("/v1/status")["held"] == []
    assert desk.explain("h1", 6)["overrides"] == [paused]
    desk.remove(paused)
    assert homes(desk.cycle(8))


def test_the_lowest_limit_wins_and_is_given_as_the_reason(desk):
    desk.add(kind="limit", transformer="tx", limit_kva=100)
    assert desk.cycle(0) == []
    lowest = desk.add(kind="limit", transformer="tx", limit_kva=46)
    (command,) = desk.cycle(4)
    found = desk.explain(command["home"], 6)
    assert found["command"]["reason"]["where"] == str(lowest["id"])
    assert "against a limit of 46 kVA" in found["sentences"][1]


def test_a_staggered_release_brings_appliances_back_one_by_one(desk):
    desk.read(0, kw=2)
    desk.add(kind="force-off", site=True)
    desk.go(0)
    desk.cli(
        "override",
        "add",
        "--kind",
        "release-all",
        "--site",
        "--stagger",
        "6m",
        "--for",
        "1h",
        "--reason",
        "x",
    )
    still_held = []
    for minute in range(7):
        desk.go(minute)
        still_held.append(len(desk.daemon.get("/v1/status")["held"]))
    assert still_held == [6, 5, 4, 3, 2, 1, 0]


REFUSED = [
    ({}, "expected one of home, feeder, transformer or site, got none"),
    ({"home": "h1", "site": True}, "got home and site"),
    ({"appliance": "ev"}, "needs its home"),
    ({"home": "h11"}, "did you mean 'h1'"),
    ({"home": ""}, "has no home"),
    ({"home": "h1", "appliance": "tnak"}, "did you mean 'tank'"),
    ({"feeder": "west"}, "expected one of tx/h1"),
    ({"transformer": "tx1"}, "did you mean 'tx'"),
    ({"home": "h1", "reason": " "}, "reason"),
    ({"home": "h1", "reason": "a\0"}, "NUL"),
    ({"home": "h1", "reason": "x" * 1001}, "1000"),
    ({"home": "h1", "author": "a\nb"}, "control characters"),
    ({"home": "h1", "duration_s": 0}, "from 1s to 366d"),
    ({"home": "h1", "duration_s": 1e300}, "from 1s to 366d"),
    ({"home": "h1", "duration_s": None}, "exactly one"),
    ({"home": "h1", "duration_s": None, "until": "0001-01-01T00:00:00+10:00"}, "until"),
    ({"home": "h1", "kind": "force-off", "duration_s": 14_401}, "from 1s to 4h, got 4h1s"),
    ({"home": "h1", "kind": "force-off", "appliance": "tank"}, "cannot be switched off"),
    ({"home": "h2", "kind": "force-off", "appliance": "store"}, "cannot be switched off"),
    ({"home": "h1", "kind": "limit"}, "needs kVA"),
    ({"home": "h1", "kind": "limit", "limit_kva": -1}, "needs kVA"),
    ({"home": "h1", "kind": "limit", "limit_kva": 3, "appliance": "ev"}, "a limit is for"),
    ({"home": "h1", "limit_kva": 3}, "only a limit"),
    ({"site": True, "stagger_s": 60}, "only release-all"),
    ({"site": True, "kind": "release-all", "stagger_s": 901}, "from 0s to 15m"),
    ({"site": True, "kind": "release-all", "stagger_s": 120, "duration_s": 60}, "no longer than"),
    ({"site": True, "kind": "opt-out"}, "an opt-out is for a home"),
    ({"hoem": "h1"}, "hoem"),
]


def test_a_bad_request_is_refused_and_leaves_no_trace(desk):
    before = desk.daemon.get("/v1/audit")
    for fields, cause in REFUSED:
        response = desk.http.post("/v1/overrides", json={"duration_s": 3600, "reason": "why"} | fields)
        assert (response.status_code, cause in response.json()["error"]) == (400, True), response.text
    for number in ("999999", "0", "x", "9" * 5000, "\N{SUPERSCRIPT TWO}"):
        assert desk.http.delete(f"/v1/overrides/{number}").status_code == 404
    assert desk.daemon.get("/v1/audit") == before
    assert desk.daemon.get("/v1/overrides")["overrides"] == []


@pytest.fixture
def bearer(desk):
    def create(name, *options):
        token = desk.cli_json("token", "create", desk.daemon.site, "--name", name, *options)["token"]
        return {"Authorization": f"Bearer {token}"}

    return create


def test_a_meter_opts_out_only_its_own_homes_and_a_viewer_only_reads(desk, bearer):
    http, home = desk.http, min(homes(desk.cycle(0)))
    other = min(EVERY_HOME - {home})
    meter, viewer = bearer("gateway", "--role", "meter", "--home", home), bearer("wall", "--role", "viewer")

    def opt_out(home, headers):
        return http.post("/v1/opt-outs", json={"home": home, "duration_s": 600}, headers=headers)

    own, neighbours, exemption = (
        opt_out(home.upper(), meter).json(),
        opt_out(other, {}).json(),
        desk.add(home=home),
    )
    assert (own["kind"], own["author"]) == ("opt-out", "gateway")
    assert homes(desk.go(2), "release") == {home}
    assert http.get("/v1/opt-outs", headers=meter).json()["overrides"] == [own]
    assert [opt_out(name, meter).status_code for name in (other, "nobody")] == [403, 403]
    assert opt_out(home, viewer).status_code == 403
    assert http.delete(f"/v1/opt-outs/{neighbours['id']}", headers=meter).status_code == 403
    assert http.delete(f"/v1/opt-outs/{exemption['id']}", headers=meter).status_code == 404
    for headers in (meter, viewer):
        asked = {"home": home, "duration_s": 60, "reason": "no"}
        assert http.post("/v1/overrides", json=asked, headers=headers).status_code == 403
        assert http.delete(f"/v1/overrides/{exemption['id']}", headers=headers).status_code == 403
    for path in ("status", "overrides", "audit", f"explain?home={home}&at=01:00"):
        assert [http.get(f"/v1/{path}", headers=each).status_code for each in (meter, viewer)] == [403, 200]
    assert http.delete(f"/v1/opt-outs/{own['id']}", headers=meter).status_code == 200
    assert desk.daemon.get("/v1/overrides")["overrides"] == [neighbours, exemption]
    assert [opt_out(home, meter).status_code for _ in range(51)] == [201] * 50 + [409]


def test_users_text_stays_text(desk):
    reason = "[red]x[/b] \x1b[2J'; DROP TABLE audit; --\nnext"
    added = desk.cli_json(
        "override", "add", "--home", "h1", "--for", "1h", "--reason", reason, "--author", "[b]"
    )
    assert added["reason"] == reason == desk.daemon.get("/v1/audit")["events"][-1]["detail"]["reason"]
    for command in (
        ["override", "list"],
        ["status"],
        ["audit"],
        ["explain", "--home", "h1", "--at", added["start"]],
    ):
        shown = desk.cli(*command, COLUMNS="400").stdout
        assert r"[red]x[/b] \x1b[2J'; DROP TABLE audit; --\nnext" in shown
        assert "master ([b])" in shown
        assert "\x1b" not in shown
