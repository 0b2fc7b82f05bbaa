"""`feederd run`."""

import os
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from feederd.cli.replay import SiteArgument
from feederd.model.errors import InputError

_MAX_PORT = 65535


class Clock(StrEnum):
    WALL = "wall"
    EXTERNAL = "external"


def run(
    site: SiteArgument,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Anything but loopback needs TLS.")
    ] = "127.0.0.1:8410",
    clock: Annotated[Clock, typer.Option(help="With external, POST /v1/clock moves time.")] = Clock.WALL,
    shadow: Annotated[
        bool, typer.Option("--shadow", help="Decide and record, but send and pay nothing.")
    ] = False,
    tls_cert: Annotated[Path | None, typer.Option(help="The server's certificate chain, in PEM.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="Its private key, in PEM.")] = None,
    mqtt: Annotated[
        str | None,
        typer.Option(metavar="URL", envvar="FEEDERD_MQTT_URL", help="mqtt[s]://USER:PASSWORD@HOST:PORT"),
    ] = None,
    mqtt_ca: Annotated[
        Path | None, typer.Option(help="The authority that signed the broker's certificate.")
    ] = None,
) -> None:
    """Control a site live, until stopped. A second daemon on the same database is its standby."""
    import asyncio
    import logging

    from feederd.daemon.live.logs import log_to_stderr
    from feederd.daemon.live.serve import ServeOptions, serve
    from feederd.feeds.mqtt import Broker
    from feederd.inputs.site import load_site

    host, port = _parse_address(listen)
    token = os.environ.get("FEEDERD_TOKEN") or None
    broker = Broker.parse(mqtt, mqtt_ca) if mqtt else None
    loaded = load_site(site.absolute())
    log_to_stderr()
    log = logging.getLogger(__name__)
    for note in loaded.notes:
        log.info(note)
    if loaded.settings.rewards.daily_budget is None and not shadow:
        log.warning("rewards have no daily limit: set [rewards] daily_budget")
    if token is None:
        log.info("FEEDERD_TOKEN is not set, so only tokens from `feederd token create` are accepted")
    options = ServeOptions(host, port, clock == Clock.EXTERNAL, shadow, token, tls_cert, tls_key, broker)
    asyncio.run(serve(loaded, options))


def _parse_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and int(port) <= _MAX_PORT):
        raise InputError.at("--listen", f"expected HOST:PORT, such as 127.0.0.1:8410, got {address!r}")
    return host.strip("[]"), int(port)
