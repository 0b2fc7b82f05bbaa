"""Daemons for the HTTP tests: a real process, and the server alone for limits that tests must shorten."""

import asyncio
import socket
import threading
from contextlib import contextmanager
from urllib.parse import urlsplit

import asyncpg
from prometheus_client import CollectorRegistry

from feederd.feeds.http.server import HttpServer
from feederd.feeds.service import Health
from tests.conftest import fresh_database
from tests.live import Daemon
from tests.streets import NOON, write_site

MASTER = "a-master-token"
APPLIANCES = {
    "ev": "ev,7",
    "tank": "water_heater,3.6",
    "air": "air_conditioner,2",
    "pump": "pool_pump,1",
    "dishes": "dishwasher,1.5",
    "washer": "washer,1",
    "dryer": "dryer,3",
}


def write_full_site(folder, **layout):
    survey = [f"h{number},{name},{kind}" for number in range(1, 7) for name, kind in APPLIANCES.items()]
    return write_site(folder, survey, tables='[control]\npolicy = "paper"', **layout)


@contextmanager
def daemon_at_noon(folder, server_url):
    site = write_full_site(folder)
    with (
        fresh_database(server_url) as url,
        Daemon(site, "--clock", "external", env={"FEEDERD_DATABASE_URL": url}) as daemon,
    ):
        daemon.site = site
        daemon.clock(NOON)
        yield daemon


def query(daemon, statement, *values):
    async def fetch():
        connection = await asyncpg.connect(daemon.env["FEEDERD_DATABASE_URL"])
        try:
            return [dict(row) for row in await connection.fetch(statement, *values)]
        finally:
            await connection.close()

    return asyncio.run(fetch())


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


class Idle:
    """A service that stands still at noon."""

    run_id = 1

    def __init__(self, site, database=None, external_clock=False):
        self.site, self.database, self.external_clock = site, database, external_clock
        self.health = Health(database=True, leader=True, broker=None)
        self.registry = CollectorRegistry()

    async def now(self):
        return NOON

    async def store_readings(self, rows, rejected):
        async with self.database.transaction():
            raise AssertionError("these tests have no database that answers")


@contextmanager
def serving(service, master=MASTER, port=0, cert=None, key=None):
    server = HttpServer(service, "127.0.0.1", port, master, cert, key)
    thread = threading.Thread(target=lambda: asyncio.run(server.serve()))
    thread.start()
    try:
        yield server
    finally:
        server.stop()
        thread.join()


def connect(url):
    return socket.create_connection(("127.0.0.1", urlsplit(url).port), timeout=10)


def post_head(token, framing):
    lines = ("POST /v1/readings HTTP/1.1", "Host: x", f"Authorization: Bearer {token}", framing, "", "")
    return "\r\n".join(lines).encode()
