"""Who is let in, and how often."""

import hmac

from feederd.feeds.http.rates import Rate, RateLimiter
from feederd.feeds.service import Service
from feederd.model.access import MASTER_NAME, Caller, Role
from feederd.model.errors import FeederdError
from feederd.storage.tokens import could_be_stored, digest_token, find_caller

BASE_RATE = Rate(per_s=50, burst=1000)
# A gateway may post, poll and acknowledge for each of its homes separately.
REQUESTS_PER_HOME_PER_CYCLE = 4
FAILURE_RATE = Rate(per_s=5, burst=200)

_MAX_CALLERS = 100_000
_MAX_ADDRESSES = 10_000


class UnauthorizedError(FeederdError):
    """The request has no valid token."""


class Gate:
    """Stored tokens are looked up for every request, so that revoking one takes effect at once."""

    def __init__(self, service: Service, master_token: str | None) -> None:
        self._service = service
        master_token = (master_token or "").strip()
        self._master_digest = digest_token(master_token) if master_token else None
        self._requests = RateLimiter("requests", _MAX_CALLERS)
        self._failures = RateLimiter("requests without a valid token", _MAX_ADDRESSES)

    async def admit(self, authorization: str, address: str) -> Caller:
        """Name the caller, or raise UnauthorizedError, TooManyRequestsError or StorageError."""
        scheme, _, token = authorization.strip().partition(" ")
        caller = await self._identify(token.strip()) if scheme.lower() == "bearer" else None
        if caller is None:
            # Only failures meet this limit, so a faulty meter cannot lock out others at its address.
            self._failures.count(address, FAILURE_RATE)
            raise UnauthorizedError("expected the header `Authorization: Bearer TOKEN`, with a valid token")
        if not self._service.external_clock:
            self._requests.count(caller.name, self._rate_for(caller))
        return caller

    async def _identify(self, token: str) -> Caller | None:
        if self._master_digest and hmac.compare_digest(digest_token(token), self._master_digest):
            return Caller(MASTER_NAME, Role.OPERATOR)
        if not could_be_stored(token):
            return None
        async with self._service.database.transaction() as connection:
            return await find_caller(connection, self._service.site.settings.name, token)

    def _rate_for(self, caller: Caller) -> Rate:
        site = self._service.site
        per_cycle = REQUESTS_PER_HOME_PER_CYCLE * len(caller.homes or site.survey.homes)
        return Rate(BASE_RATE.per_s + per_cycle / site.settings.rhythm.period_s, BASE_RATE.burst + per_cycle)
