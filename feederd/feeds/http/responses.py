"""JSON answers, and the status that each kind of error gets."""

import logging

import msgspec
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from starlette.responses import Response

from feederd.feeds.batches import TooLargeError
from feederd.feeds.http.decoding import TooSlowError
from feederd.feeds.http.gate import UnauthorizedError
from feederd.feeds.http.rates import TooManyRequestsError
from feederd.feeds.http.routing import ForbiddenError, NotFoundError
from feederd.feeds.service import ConflictError, NotLeaderError
from feederd.model.errors import InputError
from feederd.storage.connection import StorageError

RETRY_AFTER_S = 2

_log = logging.getLogger(__name__)
_RETRY = {"Retry-After": str(RETRY_AFTER_S)}
_REFUSALS: tuple[tuple[type[Exception], int, dict[str, str]], ...] = (
    (InputError, 400, {}),
    (UnauthorizedError, 401, {"WWW-Authenticate": "Bearer"}),
    (ForbiddenError, 403, {}),
    (NotFoundError, 404, {}),
    (TooSlowError, 408, {"Connection": "close"}),
    (ConflictError, 409, {}),
    (TooLargeError, 413, {}),
    (NotLeaderError, 503, _RETRY),
)


class Error(msgspec.Struct, frozen=True):
    """Why a request was refused."""

    error: str


def respond(content: object, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff", **(headers or {})}
    if status == 204:
        return Response(None, status, headers)
    return Response(msgspec.json.encode(content), status, headers, "application/json")


def refuse(error: Exception) -> Response:
    if isinstance(error, TooManyRequestsError):
        return respond(Error(str(error)), 429, {"Retry-After": str(error.retry_after_s)})
    if isinstance(error, StorageError | PoolTimeoutError):
        # The cause names the database's host, and this caller may not have been identified yet.
        _log.warning("refused a request: %s", error)
        return respond(Error("the database is unavailable; send this again shortly"), 503, _RETRY)
    for kind, status, headers in _REFUSALS:
        if isinstance(error, kind):
            return respond(Error(str(error)), status, headers)
    _log.error("a request failed", exc_info=error)
    return respond(Error("the daemon failed; its log has the cause"), 500)
