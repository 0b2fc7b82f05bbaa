"""A real `feederd run` process on a free loopback port."""

import os
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import httpx

from feederd.model.days import format_utc
from tests.command_line import FEEDERD


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, timeout_s=60):
    """Return the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return value


def charging(time, homes=6, held=(), kw=7):
    """A reading from each home of a street of cars."""
    draws = {f"h{number}": 0 if f"h{number}" in held else kw for number in range(1, homes + 1)}
    return [
        {
            "home": home,
            "time": format_utc(time),
            "kw": 1 + draw,
            "appliances": [{"id": "ev", "kw": draw, "soc": 0.5}],
        }
        for home, draw in draws.items()
    ]


class Daemon:
    token = "a-token-for-tests"

    def __init__(self, site, *arguments, env=None):
        address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{address}"
        self.env = os.environ | {"FEEDERD_URL": self.url, "FEEDERD_TOKEN": self.token} | (env or {})
        headers = {"Authorization": f"Bearer {self.token}"}
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=120, trust_env=False)
        self.process = None
        self._command = [*FEEDERD, "run", str(site), "--listen", address, *map(str, arguments)]
        self._folder = tempfile.TemporaryDirectory(prefix="feederd-log-")
        self._log = Path(self._folder.name, "log")

    def __enter__(self):
        return self.start()

    def __exit__(self, *error):
        try:
            self.stop()
        finally:
            self.kill()
            print(self.log[-4000:])
            self.http.close()
            self._folder.cleanup()

    @property
    def log(self):
        return self._log.read_text()

    def start(self):
        with self._log.open("a") as log:
            self.process = subprocess.Popen(self._command, env=self.env, stdout=log, stderr=log)
        wait_until(self._answers, 120)
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(60)

    def clock(self, now):
        self.http.post("/v1/clock", json={"now": format_utc(now)}).raise_for_status()

    def post(self, readings):
        return self.http.post("/v1/readings", json=readings).raise_for_status().json()

    def get(self, path, **query):
        return self.http.get(path, params=query).raise_for_status().json()

    def commands(self, after=0):
        found = []
        while page := self.get("/v1/commands", after=found[-1]["seq"] if found else after)["commands"]:
            found += page
        return found

    def _answers(self):
        assert self.process.poll() is None, self.log
        try:
            return self.http.get("/healthz").is_success
        except httpx.TransportError:
            return False
