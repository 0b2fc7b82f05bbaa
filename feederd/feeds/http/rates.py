"""Rate limits, as token buckets."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from feederd.model.errors import FeederdError


@dataclass(frozen=True)
class Rate:
    """`burst` requests may come at once, and `per_s` each second for ever."""

    per_s: float
    burst: float


class TooManyRequestsError(FeederdError):
    def __init__(self, message: str, retry_after_s: int) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


@dataclass
class _Bucket:
    spent: float = 0.0
    at_s: float = -math.inf


class RateLimiter:
    """Counts `what` for each key. Past `max_keys`, the key that has been quiet for longest is forgotten."""

    def __init__(self, what: str, max_keys: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._what = what
        self._clock = clock
        self._bucket_of: Callable[[str], _Bucket] = lru_cache(max_keys)(lambda _key: _Bucket())

    def count(self, key: str, rate: Rate) -> None:
        """Count one request, or raise TooManyRequestsError. A refused request costs nothing."""
        bucket, now_s = self._bucket_of(key), self._clock()
        bucket.spent = max(0.0, bucket.spent - (now_s - bucket.at_s) * rate.per_s)
        bucket.at_s = now_s
        if (excess := bucket.spent + 1 - rate.burst) > 0:
            limit = f"the limit is {rate.per_s:,.0f} a second, in bursts of {rate.burst:,.0f}"
            raise TooManyRequestsError(f"too many {self._what}: {limit}", math.ceil(excess / rate.per_s))
        bucket.spent += 1
