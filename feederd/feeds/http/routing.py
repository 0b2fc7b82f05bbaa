"""How an endpoint is declared. One declaration gives its route, its checks and its OpenAPI entry."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from feederd.feeds.service import Service
from feederd.model.access import Caller, Role
from feederd.model.errors import FeederdError

__all__ = ["ANY_ROLE", "Caller", "Endpoint", "ForbiddenError", "NotFoundError", "Request", "Role"]

ANY_ROLE = frozenset(Role)


class NotFoundError(FeederdError):
    """The path names something that does not exist."""


class ForbiddenError(FeederdError):
    """The token is valid, but does not allow this."""


@dataclass(frozen=True)
class Request:
    """`body` and `query` are of the types that the endpoint declared, or None."""

    service: Service
    caller: Caller
    body: Any
    query: Any
    path: dict[str, str]


@dataclass(frozen=True)
class Endpoint:
    """`path` may hold `{name}` parts. An operator is let in whatever `roles` says.

    `body` is a Struct, or a list of them. A list is a batch, whose items reach `handle` undecoded, as
    `msgspec.Raw`, so that it can judge each alone. `query` is a Struct of scalars.
    """

    method: str
    path: str
    summary: str
    roles: frozenset[Role]
    handle: Callable[[Request], Awaitable[object]]
    body: type | None = None
    query: type | None = None
    response: type | None = None
    status: int = 200

    @property
    def allowed_roles(self) -> list[Role]:
        return sorted(self.roles | {Role.OPERATOR})
