"""An operator's view of a street of six charging cars, 48 kW on a 30 kVA transformer."""

from datetime import datetime, timedelta

from tests.command_line import feederd, feederd_json
from tests.live import charging


class Desk:
    """Times are minutes after `start`."""

    def __init__(self, daemon, start):
        self.daemon, self.http, self.start = daemon, daemon.http, start
        daemon.clock(start - timedelta(minutes=1))
        self._seen = max((each["seq"] for each in daemon.commands()), default=0)

    def time(self, minute):
        return self.start + timedelta(minutes=minute)

    def minute(self, text):
        return (datetime.fromisoformat(text) - self.start) / timedelta(minutes=1)

    def read(self, minute, kw=7):
        """Report as cars that obey their commands would."""
        latest = {each["home"]: each for each in self.daemon.commands()}
        held = homes(each for each in latest.values() if self.minute(each["until"]) > minute)
        assert self.daemon.post(charging(self.time(minute), held=held, kw=kw))["accepted"] == 6
        self.daemon.clock(self.time(minute))

    def go(self, minute):
        """Move the clock, and give the commands that are new since the last look."""
        self.daemon.clock(self.time(minute))
        new = self.daemon.commands(self._seen)
        self._seen = max((each["seq"] for each in new), default=self._seen)
        return new

    def cycle(self, minute, kw=7):
        self.read(minute, kw)
        return self.go(minute + 2)

    def add(self, minutes=60, **fields):
        response = self.http.post(
            "/v1/overrides", json={"duration_s": minutes * 60, "reason": "a test"} | fields
        )
        assert response.status_code == 201, response.text
        return response.json()

    def remove(self, override):
        return self.http.delete(f"/v1/overrides/{override['id']}").raise_for_status().json()

    def explain(self, home, minute):
        found = self.daemon.get("/v1/explain", home=home, appliance="ev", at=self.time(minute).isoformat())
        (only,) = found["appliances"]
        return only

    def cli(self, *arguments, status=0, **env):
        return feederd(*arguments, status=status, env=self.daemon.env | env)

    def cli_json(self, *arguments):
        return feederd_json(*arguments, env=self.daemon.env)


def homes(commands, action="off"):
    return {each["home"] for each in commands if each["action"] == action}
