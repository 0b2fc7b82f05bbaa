"""The field's patience, against scripted answers that a real daemon gives only by chance."""

import httpx
import pytest

from feederd.field.http import HttpLink
from feederd.field.remote import Remote
from feederd.model.errors import FeederdError, InputError

CLOCK = {"now": None, "external": True, "cycle_seconds": 240}


def scripted(*answers, url="http://127.0.0.1", token="secret", patience_s=30):
    """The last answer is repeated. None is a connection that fails."""
    requests, warnings = [], []

    def answer(request):
        requests.append(request)
        if (chosen := answers[min(len(requests), len(answers)) - 1]) is None:
            raise httpx.ConnectError("refused")
        return httpx.Response(chosen[0], json=chosen[1])

    return Remote(url, token, warnings.append, patience_s, httpx.MockTransport(answer)), requests, warnings


def test_a_request_outlasts_a_busy_and_a_restarting_daemon():
    remote, requests, warnings = scripted((503, {"error": "no database"}), None, (429, {}), (200, CLOCK))
    assert remote.read_clock().external
    assert len(requests) == 4
    assert len(warnings) == 1


def test_a_daemon_that_is_still_starting_is_waited_for_but_not_for_ever():
    remote, _, _ = scripted(None, None, (200, CLOCK))
    assert remote.read_clock().external
    with pytest.raises(FeederdError, match="feederd run"):
        scripted(None, patience_s=0.1)[0].read_clock()


def test_patience_runs_out():
    remote, _, _ = scripted((503, {"error": "no database"}), patience_s=0.1)
    with pytest.raises(FeederdError, match=r"gave up after 0\.1 s.*no database"):
        remote.read_clock()


@pytest.mark.parametrize(
    ("answer", "message"),
    [((401, {"error": "bad token"}), "401: bad token"), ((200, []), "not a feederd")],
)
def test_what_waiting_cannot_mend_fails_at_once(answer, message):
    remote, requests, _ = scripted(answer)
    with pytest.raises(FeederdError, match=message):
        remote.read_clock()
    assert len(requests) == 1


@pytest.mark.parametrize(
    "url", ["http://feederd.invalid", "localhost:1", "http://me:secret@localhost", "http://["]
)
def test_an_unsafe_or_unreadable_address_is_refused(url):
    with pytest.raises(InputError, match="FEEDERD_URL") as refusal:
        scripted((200, CLOCK), url=url)
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize("token", ["", "two\nlines", "clé"])
def test_a_token_that_no_header_can_hold_is_refused(token):
    with pytest.raises(InputError, match="FEEDERD_TOKEN"):
        scripted((200, CLOCK), token=token)


def test_a_large_site_is_sent_in_batches_and_rejections_are_told_once():
    remote, requests, warnings = scripted((200, {"rejected": [{"index": 0, "reason": "unknown home"}]}))
    HttpLink(remote).send_readings([{"home": "h"}] * 12_000)
    assert [request.content.count(b"home") for request in requests] == [5000, 5000, 2000]
    assert len(warnings) == 1
    assert "unknown home" in warnings[0]
