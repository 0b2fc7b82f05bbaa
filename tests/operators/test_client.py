"""How the command line treats a daemon that is absent, refuses, or is not one."""

import os
import ssl
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import trustme

from feederd.cli.client import Client
from feederd.model.errors import InputError
from tests.command_line import feederd
from tests.live import free_port


class Canned(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.paths.append(self.path)
        status, body = self.server.answer
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(body)


@pytest.fixture
def server(request, tmp_path):
    scheme = getattr(request, "param", "http")
    with HTTPServer(("127.0.0.1", 0), Canned) as server:
        if scheme == "https":
            authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            authority.issue_cert("127.0.0.1").configure_cert(context)
            authority.cert_pem.write_to_path(tmp_path / "authority.pem")
            server.socket = context.wrap_socket(server.socket, server_side=True)
        server.paths = []
        server.url = f"{scheme}://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def settings(url, **more):
    return os.environ | {"FEEDERD_URL": url, "FEEDERD_TOKEN": "a-secret"} | more


@pytest.mark.parametrize(
    ("answer", "status", "words"),
    [
        ((302, b""), 1, "never followed"),
        ((200, b"<html>"), 1, "does not answer as"),
        ((404, b"<html>"), 1, "no word from feederd"),
        ((409, b'{"error": "not \\u001b now"}'), 2, r"not \x1b now"),
        ((503, b'{"error": "the database is down"}'), 1, "the database is down"),
    ],
)
def test_each_answer_has_its_exit_code(server, answer, status, words):
    server.answer = answer
    assert words in feederd("audit", status=status, env=settings(server.url)).stderr
    assert len(server.paths) == 1


@pytest.mark.parametrize("server", ["https"], indirect=True)
def test_a_certificate_is_trusted_only_through_its_authority(server, tmp_path):
    server.answer = (200, b'{"events": [], "timezone": "UTC", "more": false}')
    assert "is not trusted" in feederd("audit", status=1, env=settings(server.url)).stderr
    assert server.paths == []
    trusting = settings(server.url, SSL_CERT_FILE=str(tmp_path / "authority.pem"))
    assert "no events" in feederd("audit", env=trusting).stdout


def test_an_absent_daemon_is_named_and_no_proxy_is_asked(server):
    url = f"http://127.0.0.1:{free_port()}"
    shown = feederd("status", status=1, env=settings(url, http_proxy=server.url, no_proxy="")).stderr
    assert f"cannot reach a daemon at {url}" in shown
    assert server.paths == []


def test_a_wrong_or_missing_token_fails_without_being_shown(daemon):
    shown = feederd("status", status=1, env=settings(daemon.url)).stderr
    assert "refused FEEDERD_TOKEN" in shown
    assert "a-secret" not in shown
    assert (
        "set FEEDERD_TOKEN" in feederd("status", status=1, env=settings(daemon.url, FEEDERD_TOKEN="")).stderr
    )


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("http://daemon.invalid:8410", "never sent in clear"),
        ("http://127.0.0.1.invalid", "never sent in clear"),
        ("http://me:a-secret@127.0.0.1", "no user"),
        ("127.0.0.1:8410", "expected a URL"),
        ("http://127.0.0.1:port", "expected a URL"),
        ("file:///status", "expected a URL"),
    ],
)
def test_an_unsafe_url_is_refused_before_any_connection(monkeypatch, url, cause):
    monkeypatch.setenv("FEEDERD_URL", url)
    monkeypatch.setenv("FEEDERD_TOKEN", "a-secret")
    with pytest.raises(InputError, match=cause) as refusal:
        Client.from_environment()
    assert "a-secret" not in str(refusal.value)


def test_the_command_line_imports_nothing_heavy():
    script = "import sys, feederd.cli.main, feederd.reports.status; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not {"numpy", "sqlalchemy", "httpx", "asyncpg"} & set(loaded.stdout.split())
