"""Each kind of untidy reading has its stated outcome, and costs its batch nothing."""

import json
from contextlib import suppress
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from feederd.feeds.batches import MAX_BATCH_ITEMS, MAX_BATCH_VALUES, TooLargeError, split_batch
from feederd.feeds.readings import ReadingJudge, SiteRules
from feederd.inputs.site import load_site
from feederd.model.errors import InputError
from tests.feeds.serving import write_full_site
from tests.streets import CYCLE, NOON

GOOD = {"home": "h1", "time": "2026-01-15T12:00:00Z", "kw": 2.5}
GOOD_ROW = (1, "h1", NOON, 2.5, None, None, (), (), ())
SECOND = timedelta(seconds=1)


@pytest.fixture(scope="module")
def rules(tmp_path_factory):
    return SiteRules(load_site(write_full_site(tmp_path_factory.mktemp("site"))))


def judge(rules, body, now=NOON, homes=None):
    """A row, or the reason for rejection, for each item."""
    reading_judge, outcomes = ReadingJudge(rules, 1, now), []
    for item in split_batch(body if isinstance(body, bytes) else json.dumps(body).encode()):
        try:
            outcomes.append(reading_judge.build_row(item, homes))
        except ValueError as error:
            outcomes.append(str(error))
    return outcomes


def with_appliance(name, **fields):
    return GOOD | {"appliances": [{"id": name, "kw": 1} | fields]}


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (GOOD | {"kw": float("nan")}, "finite number - at `$.kw`"),
        (GOOD | {"kvar": float("-inf")}, "finite number - at `$.kvar`"),
        (with_appliance("ev", soc=float("inf")), "finite number"),
        (GOOD | {"kw": 10**400}, "$.kw"),
        (GOOD | {"kw": "2.5"}, "got `str`"),
        (GOOD | {"kw": True}, "got `bool`"),
        (GOOD | {"kw": None}, "got `null`"),
        ({"home": "h1", "kw": 1}, "missing required field `time`"),
        (None, "Expected `object`"),
        ([GOOD], "Expected `object`"),
        (GOOD | {"time": "2026-01-15T12:00:00"}, "with an offset"),
        (GOOD | {"time": "noon"}, "expected a time such as"),
        (GOOD | {"time": "0001-01-01T00:00:00+10:00"}, "expected a year"),
        (GOOD | {"time": (NOON + CYCLE + SECOND).isoformat()}, "in the future"),
        (GOOD | {"time": (NOON - timedelta(days=62) - SECOND).isoformat()}, "too old"),
        (GOOD | {"home": "h99"}, "unknown home 'h99'"),
        (GOOD | {"home": "h1\0"}, "unknown home"),
        (GOOD | {"home": "h1\ud800"}, "malformed"),
        (GOOD | {"kw": -5001}, "kw: expected a number from -5,000 to 5,000, got -5001"),
        (GOOD | {"kvar": 1e9}, "kvar:"),
        (GOOD | {"volts": -1}, "volts:"),
        (GOOD | {"volts": 2300}, "volts:"),
        (with_appliance("ev", soc=62), "soc of 'ev'"),
        (with_appliance("washer", progress=-0.5), "progress of 'washer'"),
        (with_appliance("tank", temp_c=331), "temp_c of 'tank'"),
        (with_appliance("tank", kw=3600), "kw of 'tank'"),
        (with_appliance("tank", kw=-3.6), "kw of 'tank'"),
        (GOOD | {"appliances": [{"id": "ev", "kw": 1}, {"id": "EV", "kw": 2}]}, "listed twice"),
        (GOOD | {"appliances": {"ev": 1}}, "$.appliances"),
    ],
)
def test_a_bad_reading_is_rejected_alone(rules, bad, reason):
    before, outcome, after = judge(rules, [GOOD, bad, GOOD])
    assert before == after == GOOD_ROW
    assert reason in outcome


@pytest.mark.parametrize("value", [b"1e999", b"9" * 5000, b'"\xff"', b'"a\tb"'])
@pytest.mark.parametrize("neighbour", [b"null", b"NaN"])
def test_values_that_no_encoder_writes_are_rejected_alone(rules, value, neighbour):
    body = b'[{"home": "h1", "time": "2026-01-15T12:00:00Z", "kw": %s}, %s, %s]'
    outcomes = judge(rules, body % (value, neighbour, json.dumps(GOOD).encode()))
    assert [type(outcome) for outcome in outcomes] == [str, str, tuple]


@pytest.mark.parametrize(
    "change",
    [
        {"home": " H1 "},
        {"time": "2026-01-15T22:00:00+10:00"},
        {"time": "2026-01-15 12:00z"},
        {"time": "20260115T083000.000-0330"},
        {"kvar": None, "volts": None, "appliances": None},
        {"serial": {"deep": [float("nan")]}},
        {"appliances": [{"id": "sauna", "kw": 9}]},
    ],
)
def test_other_spellings_give_the_same_row(rules, change):
    assert judge(rules, [GOOD | change]) == [GOOD_ROW]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_other_encodings_give_the_same_row(rules, encoding):
    assert judge(rules, json.dumps([GOOD]).encode(encoding)) == [GOOD_ROW]


def test_each_appliance_keeps_the_state_of_its_kind(rules):
    states = {"soc": 0.6, "temp_c": 58.0, "progress": 0.25}
    appliances = [{"id": name, "kw": 1.5} | states for name in ("Washer", "ev", "tank")]
    appliances += [{"id": "dryer", "kw": 0}, {"id": "dishes", "kw": None, "progress": 1 + 1e-12}]
    (row,) = judge(rules, [GOOD | {"kvar": 0.5, "volts": 228.4, "appliances": appliances}])
    assert row[4:] == (
        0.5,
        228.4,
        ("washer", "ev", "tank", "dryer", "dishes"),
        (1.5, 1.5, 1.5, 0, None),
        (0.25, 0.6, 58.0, None, 1),
    )


def test_the_limits_of_time_are_inclusive_and_wait_for_the_clock(rules):
    edges = [NOON + CYCLE, NOON - timedelta(days=62)]
    assert [row[2] for row in judge(rules, [GOOD | {"time": each.isoformat()} for each in edges])] == edges
    (row,) = judge(rules, [GOOD | {"time": "2031-01-01T00:00:00Z"}], now=None)
    assert row[2].year == 2031


def test_a_tied_sender_cannot_tell_other_homes_from_unknown_ones(rules):
    batch = [GOOD | {"home": home} for home in ("H1", "h2", "h9")]
    own, other, unknown = judge(rules, batch, homes=frozenset({"h1"}))
    assert own == GOOD_ROW
    assert other == unknown.replace("h9", "h2") == "home: this sender may not speak for 'h2'"


@pytest.mark.parametrize(
    "body", [b"", b"[", b"{}", b"NaN", b"[1,]", b"\xff\xfe\xfd", b"[" * 10**5 + b"]" * 10**5]
)
def test_what_is_not_an_array_is_refused_whole(body):
    with pytest.raises(InputError):
        split_batch(body)


def test_batches_are_limited_in_items_and_in_values():
    assert len(split_batch(json.dumps([0] * MAX_BATCH_ITEMS).encode())) == MAX_BATCH_ITEMS
    for too_much in ([0] * (MAX_BATCH_ITEMS + 1), [[0] * MAX_BATCH_VALUES]):
        with pytest.raises(TooLargeError):
            split_batch(json.dumps(too_much).encode())


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(exclude_categories=())),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["id", "kw", "soc"]), inner),
    max_leaves=5,
)


@given(
    st.dictionaries(st.sampled_from([*GOOD, "kvar", "volts", "appliances", "other"]), ANY_JSON, max_size=2)
)
def test_no_value_in_any_field_harms_its_neighbours(rules, change):
    before, outcome, after = judge(rules, [GOOD, GOOD | change, GOOD])
    assert before == after == GOOD_ROW
    json.dumps(outcome, default=str, allow_nan=False, ensure_ascii=False).encode()


@given(st.integers(0, 60), st.binary(min_size=1, max_size=4))
def test_a_damaged_body_raises_nothing_but_input_error(rules, place, damage):
    body = json.dumps([GOOD]).encode()
    with suppress(InputError):
        assert all(
            isinstance(each, str | tuple) for each in judge(rules, body[:place] + damage + body[place:])
        )
