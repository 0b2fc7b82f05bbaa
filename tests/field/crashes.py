"""Plays a day against a real daemon, killing it in the middle of chosen requests."""

import asyncio
import time
from collections import Counter, defaultdict
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime, timedelta
from threading import Event, Timer

import asyncpg
import httpx
import msgspec
import numpy as np

from feederd.field.http import HttpLink
from feederd.field.pace import Fast
from feederd.field.plan import plan_field
from feederd.field.play import Field
from feederd.field.remote import Remote
from feederd.inputs.site import load_site
from feederd.model.days import SETTLEMENT_DELAY
from tests.live import Daemon

STAGES = ("readings", "decision", "dispatch", "settlement")
# Everything but the ids that a rolled-back transaction uses up, and the times at which rows were written.
TABLES = {
    "readings": "SELECT * FROM feederd.readings ORDER BY time, home",
    "days": "SELECT day, readings, settled_readings FROM feederd.live_days ORDER BY day",
    "states": "SELECT * FROM feederd.transformer_states ORDER BY time, transformer",
    "commands": "SELECT (to_jsonb(c) - 'id')::text FROM feederd.commands c ORDER BY seq, id",
    "confirmations": "SELECT * FROM feederd.confirmations ORDER BY seq",
    "ledger": "SELECT day, revision, home, item, quantity, amount FROM feederd.ledger ORDER BY 1, 2, 3, 4",
}


class Saboteur(httpx.HTTPTransport):
    """Carries the field's requests. `plan` maps (stage, time) to the delay of each kill in that request.

    A request that is cut short fails as any client would see it fail, and its retry meets the next kill.
    """

    def __init__(self, daemon, rhythm, settles_at, plan):
        super().__init__()
        self.daemon, self.rhythm, self.settles_at = daemon, rhythm, settles_at
        self.plan = {point: sorted(delays_s) for point, delays_s in plan.items()}
        self.took_s, self.acknowledged = {}, []
        self.kills, self.cut_short = Counter(), Counter()

    def handle_request(self, request):
        if request.method != "POST" or request.url.path not in ("/v1/readings", "/v1/clock"):
            return super().handle_request(request)
        body = msgspec.json.decode(request.content)
        point = self._name_point(body)
        response = None
        while self.plan.get(point):
            response = self._send_and_kill(request, point)
        if response is None:
            began = time.perf_counter()
            response = self._send(request)
            self.took_s[point] = time.perf_counter() - began
        if point[0] == "readings" and response.is_success:
            self.acknowledged += [(each["home"], point[1], each["kw"]) for each in body]
        return response

    def _name_point(self, body):
        if isinstance(body, list):
            return "readings", datetime.fromisoformat(body[0]["time"])
        now = datetime.fromisoformat(body["now"])
        if now == self.settles_at:
            return "settlement", now
        return "decision" if self.rhythm.cycle_of(now) == now else "dispatch", now

    def _send(self, request):
        response = super().handle_request(request)
        response.read()
        return response

    def _send_and_kill(self, request, point):
        killer = Timer(self.plan[point].pop(0), self.daemon.kill)
        killer.start()
        try:
            return self._send(request)
        except httpx.TransportError:
            self.cut_short[point[0]] += 1
            raise
        finally:
            killer.join()
            self.kills[point[0]] += 1
            self.daemon.start()


class JobByJob(Fast):
    """Gives each decision, each dispatch and the settlement a request of its own, to aim a kill at."""

    def approach(self, cycle):
        if self.now is not None:
            self._move_to(cycle - self._rhythm.period)
        return super().approach(cycle)

    def finish(self, start, end):
        self._move_to(end + SETTLEMENT_DELAY - timedelta(seconds=1))
        self._move_to(end + SETTLEMENT_DELAY)


@dataclass
class Day:
    saboteur: Saboteur
    figures: object
    tables: dict


def play_day(site_file, database_url, start, hours, plan=None):
    """The hours must end at the site's midnight."""
    site = load_site(site_file)
    rhythm, scenario = site.settings.rhythm, plan_field(site, (), 0, start, hours)
    with Daemon(site_file, "--clock", "external", env={"FEEDERD_DATABASE_URL": database_url}) as daemon:
        saboteur = Saboteur(daemon, rhythm, scenario.end + SETTLEMENT_DELAY, plan or {})
        with closing(Remote(daemon.url, daemon.token, lambda text: None, transport=saboteur)) as remote:
            pace = JobByJob(remote, rhythm, site.settings.zone, None)
            result = Field(scenario, rhythm, HttpLink(remote), pace, lambda minutes: None).play(Event())
    return Day(saboteur, result.controlled.figures, asyncio.run(read_tables(database_url)))


async def read_tables(url):
    connection = await asyncpg.connect(url)
    try:
        return {name: list(map(tuple, await connection.fetch(query))) for name, query in TABLES.items()}
    finally:
        await connection.close()


def plan_kills(calm, count, seed):
    """Each kill falls at a random share of the time that its request took in the `calm` day.

    The stages take turns. Decisions and dispatches are chosen among those that gave commands.
    """
    rng, plan = np.random.default_rng(seed), defaultdict(list)
    commands = [msgspec.json.decode(row) for (row,) in calm.tables["commands"]]
    busy = {datetime.fromisoformat(command[key]) for command in commands for key in ("cycle", "start")}
    for turn in range(count):
        stage = STAGES[turn % len(STAGES)]
        points = [
            (name, at)
            for name, at in calm.saboteur.took_s
            if name == stage and (at in busy or stage in ("readings", "settlement"))
        ]
        point = points[rng.integers(len(points))]
        plan[point].append(rng.uniform(0.1, 1) * calm.saboteur.took_s[point])
    return plan


def find_differences(calm, disturbed):
    """Whatever the kills changed, in words."""
    found = []
    stored = Counter((home, at, kw) for _, home, at, kw, *_ in disturbed.tables["readings"])
    acknowledged = Counter(disturbed.saboteur.acknowledged)
    if stored != acknowledged:
        lost, extra = (acknowledged - stored).total(), (stored - acknowledged).total()
        found.append(f"{lost} acknowledged readings are lost, and {extra} others are stored")
    if (counted := sum(readings for _, readings, _ in disturbed.tables["days"])) != acknowledged.total():
        found.append(f"{counted} readings are counted, of {acknowledged.total()} acknowledged")
    for name, rows in calm.tables.items():
        others = disturbed.tables[name]
        if rows != others:
            first = next((pair for pair in zip(rows, others, strict=False) if pair[0] != pair[1]), None)
            found.append(f"{name}: {len(others)} rows for {len(rows)}; the first that differ are {first}")
    if calm.figures != disturbed.figures:
        found.append(f"the homes saw {disturbed.figures}, not {calm.figures}")
    return found
