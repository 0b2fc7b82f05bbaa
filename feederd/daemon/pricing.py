"""The nodal programme's jobs: tomorrow's prices each afternoon, and a price each cycle."""

import asyncio
import logging
import threading
import time
from datetime import date, datetime, timedelta
from typing import Protocol

import numpy as np

from feederd.inputs.site import Site
from feederd.model.arrays import Floats
from feederd.model.days import format_utc, local_day, minute_of_day, to_datetime
from feederd.model.decision import Decision
from feederd.model.errors import FeederdError
from feederd.model.prices import DayAhead, Horizon, RealTime
from feederd.model.usage import Usage
from feederd.model.window import parse_clock

log = logging.getLogger(__name__)


class PriceBook(Protocol):
    """Where days are published, and where their forecasts come from."""

    async def is_published(self, day: date) -> bool: ...

    async def read_usage(self, now: datetime) -> Usage: ...

    async def publish(self, day_ahead: DayAhead) -> None: ...


class Pricing:
    """Every day gets prices, once: cleared if that can be done in time, and else the marked fallback."""

    def __init__(self, site: Site, book: PriceBook) -> None:
        # Its solvers take a second to import, which other programmes should not pay.
        from feederd.markets.nodal.market import Market

        self._site, self._book = site, book
        self._market = Market(site.grid, site.survey, site.settings)
        self._clear_at_minute = parse_clock(site.settings.nodal.clear_at)
        self._publishing = asyncio.Lock()

    async def publish_due(self, now: datetime) -> None:
        zone = self._site.settings.zone
        today = local_day(now, zone)
        tomorrow = today + timedelta(days=1)
        async with self._publishing:
            if not await self._book.is_published(today):
                cause = (
                    "the day began before it was cleared: feederd was not running, or the programme is new"
                )
                await self._book.publish(self._market.fall_back(self._horizon(today), cause))
            if minute_of_day(now, zone) >= self._clear_at_minute and not await self._book.is_published(
                tomorrow
            ):
                await self.clear(tomorrow, now)

    async def clear(self, day: date, now: datetime) -> None:
        """Clear and publish a day, in a thread, on what was known at `now`."""
        horizon, usage = self._horizon(day), await self._book.read_usage(now)
        allowed_s = min(self._site.settings.nodal.time_limit_seconds, horizon.edges_s[0] - now.timestamp())
        deadline_s, abandoned = time.monotonic() + allowed_s, threading.Event()
        try:
            wholesale = self._wholesale(horizon)
            cleared = await asyncio.to_thread(
                self._market.clear,
                horizon,
                usage,
                wholesale,
                lambda: abandoned.is_set() or time.monotonic() > deadline_s,
            )
        except FeederdError as error:
            cause = f"it ran out of time: {error}" if time.monotonic() > deadline_s else str(error)
            cleared = self._market.fall_back(horizon, cause)
        except Exception as error:
            log.exception("the clearing failed")
            cleared = self._market.fall_back(horizon, f"the clearing failed with {error!r}")
        finally:
            abandoned.set()
        await self._book.publish(cleared)

    def price_cycle(self, decision: Decision) -> RealTime:
        start, end = decision.cycle, decision.cycle + self._site.settings.rhythm.period
        wholesale = None
        if series := self._site.wholesale:
            (mean,) = series.mean_over(np.array([start.timestamp(), end.timestamp()])).tolist()
            wholesale = None if np.isnan(mean) else mean
        return RealTime(start, end, self._market.nodes, self._market.price_now(decision.home_kw, wholesale))

    def _horizon(self, day: date) -> Horizon:
        return Horizon.of(day, self._site.settings.zone, self._site.settings.nodal.interval_minutes)

    def _wholesale(self, horizon: Horizon) -> Floats | None:
        if self._site.wholesale is None:
            return None
        prices = self._site.wholesale.mean_over(horizon.edges_s)
        if (missing := np.flatnonzero(np.isnan(prices))).size:
            start = format_utc(to_datetime(horizon.edges_s[missing[0]]))
            raise FeederdError(
                f"{self._site.settings.nodal.wholesale} has no price for the interval from {start}"
            )
        return prices
