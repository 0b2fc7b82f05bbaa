"""Connections to PostgreSQL, whose failures become errors fit to show and free of passwords."""

from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

import asyncpg
from sqlalchemy import NullPool
from sqlalchemy.exc import DBAPIError
from sqlalchemy.ext.asyncio import AsyncConnection, create_async_engine

from feederd.model.errors import FeederdError, InputError

URL_VARIABLE = "FEEDERD_DATABASE_URL"
CONNECT_TIMEOUT_S = 10.0

_SCHEMES = ("postgresql", "postgres", "postgresql+asyncpg")
_SSL_MODES = ("disable", "allow", "prefer", "require", "verify-ca", "verify-full")
_SESSION = {
    "application_name": "feederd",
    # Compiling our short queries takes longer than running them.
    "jit": "off",
    # For a role named feederd, the default path would make our schema the home of new extensions.
    "search_path": "public",
    # Whoever waited for a lock must see what its last holder wrote.
    "default_transaction_isolation": "read committed",
}


class StorageError(FeederdError):
    """The database cannot be reached, or refused what was asked of it."""


class Database:
    """A pool of connections to one database. `place` names it without its credentials."""

    def __init__(self, url: str) -> None:
        self._dsn, self.place, self._timeout_s = _parse_url(url)
        dialect = "postgresql+asyncpg://"
        self._pooled = create_async_engine(dialect, async_creator=self._connect, pool_pre_ping=True)
        self._unpooled = create_async_engine(dialect, async_creator=self._connect, poolclass=NullPool)

    @asynccontextmanager
    async def transaction(self) -> AsyncIterator[AsyncConnection]:
        """Commit on a clean exit, and roll back otherwise."""
        with self.explain_failures():
            async with self._pooled.begin() as connection:
                yield connection

    @asynccontextmanager
    async def own_connection(self) -> AsyncIterator[AsyncConnection]:
        """A connection outside the pool, for a lock that must end when its holder does."""
        with self.explain_failures():
            connection = await self._unpooled.connect()
        try:
            yield connection
        finally:
            await connection.invalidate()
            await connection.close()

    @contextmanager
    def explain_failures(self) -> Iterator[None]:
        try:
            yield
        except (DBAPIError, asyncpg.PostgresError, asyncpg.InterfaceError, OSError) as error:
            cause = error.orig if isinstance(error, DBAPIError) else error
            raise StorageError(f"the database at {self.place} failed: {cause}") from error

    async def close(self) -> None:
        await self._pooled.dispose()

    async def _connect(self) -> asyncpg.Connection:
        try:
            return await asyncpg.connect(self._dsn, timeout=self._timeout_s, server_settings=_SESSION)
        except (OSError, asyncpg.PostgresError) as error:
            cause = str(error) or f"no answer in {self._timeout_s:g} s"
            raise StorageError(f"cannot connect to the database at {self.place}: {cause}") from None
        except (ValueError, OverflowError, IndexError):
            # The driver's own message may quote any part of the URL.
            raise _bad_url("its host, port or options are not valid") from None
        except (asyncpg.InterfaceError, asyncpg.InternalClientError) as error:
            raise StorageError(f"cannot connect to the database at {self.place}: {error}") from None


def _bad_url(cause: str) -> InputError:
    return InputError.at(URL_VARIABLE, f"{cause}; expected postgresql://USER:PASSWORD@HOST:PORT/DATABASE")


def _parse_url(url: str) -> tuple[str, str, float]:
    """Give the URL as asyncpg takes it, the place it names and the time allowed for connecting."""
    try:
        parts = urlsplit(url.strip())
        options = dict(parse_qsl(parts.query))
        timeout_s = float(options.pop("connect_timeout", 0))
    except ValueError:
        raise _bad_url("its host or options are not valid") from None
    if parts.scheme not in _SCHEMES or "://" not in url:
        raise _bad_url("it is not a PostgreSQL URL")
    hosts = parts.netloc.rpartition("@")[2]
    # A password with a bare @, /, ? or # spills into the parts that messages show.
    spilled = ":" in parts.netloc and "@" in parts.path + parts.query + parts.fragment
    if spilled or parts.netloc.count("@") > 1:
        raise _bad_url("any @, /, ? or # in its user, password or options must be percent-encoded")
    if not all(
        host.rpartition("]")[2].partition(":")[2].strip("0123456789") == "" for host in hosts.split(",")
    ):
        raise _bad_url("its port is not a number")
    if options.get("sslmode", "prefer") not in _SSL_MODES:
        raise _bad_url(f"sslmode is one of {', '.join(_SSL_MODES)}, got {options['sslmode']!r}")
    dsn = f"postgresql://{parts.netloc}{parts.path}?{urlencode(options, quote_via=quote)}"
    place = (hosts or options.get("host", "the default host")) + parts.path
    return dsn, place, timeout_s if timeout_s > 0 else CONNECT_TIMEOUT_S
