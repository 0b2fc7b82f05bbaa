"""A site's access tokens. Only their digests are stored."""

import hashlib
import re
import secrets
from collections.abc import Collection
from datetime import datetime

import msgspec
from sqlalchemy import func, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from feederd.model.access import MASTER_NAME, Caller, Role
from feederd.model.errors import InputError
from feederd.storage.live_schema import tokens

# The prefix lets a secret scanner recognise a leaked token.
_PREFIX = "feederd_"
_SHAPE = re.compile(_PREFIX + "[0-9a-f]{64}")


class TokenRecord(msgspec.Struct, frozen=True):
    """All that is known of a token once it has been handed over. Its times are the wall clock's."""

    name: str
    role: Role
    homes: list[str] | None
    created_at: datetime
    revoked_at: datetime | None


def digest_token(token: str) -> bytes:
    """A token has 256 random bits, so a salt or a slow hash would add nothing."""
    return hashlib.sha256(token.encode(errors="surrogateescape")).digest()


def could_be_stored(token: str) -> bool:
    return _SHAPE.fullmatch(token) is not None


async def create_token(
    connection: AsyncConnection, site: str, name: str, role: Role, homes: Collection[str] = ()
) -> str:
    """Make a token and return it, which is the only time that it can be seen."""
    if name == MASTER_NAME:
        raise InputError.at("--name", f"{MASTER_NAME!r} stands for FEEDERD_TOKEN; choose another name")
    if homes and role is not Role.METER:
        raise InputError.at("--home", f"only a meter token can be tied to homes, got the role {role}")
    token = _PREFIX + secrets.token_hex(32)
    created = await connection.scalar(
        insert(tokens)
        .values(site=site, name=name, role=role, homes=sorted(homes) or None, digest=digest_token(token))
        .on_conflict_do_nothing()
        .returning(tokens.c.id)
    )
    if created is None:
        raise InputError.at("--name", f"the site already has a token named {name!r}; revoke it first")
    return token


async def revoke_token(connection: AsyncConnection, site: str, name: str) -> None:
    revoked = await connection.scalar(
        update(tokens)
        .where(tokens.c.site == site, tokens.c.name == name, tokens.c.revoked_at.is_(None))
        .values(revoked_at=func.now())
        .returning(tokens.c.id)
    )
    if revoked is None:
        raise InputError.at("NAME", "the site has no token in force by that name; see `feederd token list`")


async def read_tokens(connection: AsyncConnection, site: str) -> list[TokenRecord]:
    """Every token that the site has had, oldest first."""
    columns = (tokens.c[name] for name in TokenRecord.__struct_fields__)
    rows = await connection.execute(select(*columns).where(tokens.c.site == site).order_by(tokens.c.id))
    return msgspec.convert(rows.all(), list[TokenRecord], from_attributes=True)


async def find_caller(connection: AsyncConnection, site: str, token: str) -> Caller | None:
    """Who holds this token, if it is in force at this site."""
    rows = await connection.execute(
        select(*tokens.c["name", "role", "homes"]).where(
            tokens.c.digest == digest_token(token), tokens.c.site == site, tokens.c.revoked_at.is_(None)
        )
    )
    if (row := rows.first()) is None:
        return None
    return Caller(row.name, Role(row.role), None if row.homes is None else frozenset(row.homes))
