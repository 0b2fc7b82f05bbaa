"""The tables that only a live daemon uses."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Date,
    Double,
    ForeignKey,
    Identity,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    func,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from feederd.storage.schema import Instant, Name, metadata, runs

# `epoch` grows with each new leader. `memory` is the controller's after `cycle`, when it knew of the
# commands up to `noted_seq`.
live_state = Table(
    "live_state",
    metadata,
    Column("run", Integer, ForeignKey(runs.c.id), primary_key=True),
    Column("epoch", BigInteger, nullable=False, server_default="0"),
    Column("external_clock", Boolean, nullable=False),
    Column("clock", Instant),
    Column("cycle", Instant),
    Column("missed_cycles", BigInteger, nullable=False, server_default="0"),
    Column("noted_seq", BigInteger, nullable=False, server_default="0"),
    Column("memory", LargeBinary),
)

# A day is due for settlement while it has readings that its last settlement did not see.
live_days = Table(
    "live_days",
    metadata,
    Column("run", Integer, ForeignKey(runs.c.id), primary_key=True),
    Column("day", Date, primary_key=True),
    Column("settings", JSONB, nullable=False),
    Column("readings", BigInteger, nullable=False),
    Column("settled_readings", BigInteger),
)

overrides = Table(
    "overrides",
    metadata,
    Column("id", Integer, Identity(), primary_key=True),
    Column("run", Integer, ForeignKey(runs.c.id), nullable=False),
    Column("kind", Text, nullable=False),
    Column("author", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("start", Instant, nullable=False),
    Column("until", Instant, nullable=False),
    Column("home", Name),
    Column("appliance", Name),
    Column("feeder", Name),
    Column("transformer", Name),
    Column("limit_kva", Double),
    Column("stagger_s", Double, nullable=False),
    Index("overrides_by_end", "run", "until"),
)

# Append-only, like the ledger. `time` is the daemon's clock, where it has one.
audit = Table(
    "audit",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("site", Text, nullable=False),
    Column("time", Instant),
    Column("author", Text, nullable=False),
    Column("event", Text, nullable=False),
    Column("detail", JSONB, nullable=False),
    Column("recorded_at", Instant, nullable=False, server_default=func.now()),
    Index("audit_by_site", "site", "id"),
)

alarms = Table(
    "alarms",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("run", Integer, ForeignKey(runs.c.id), nullable=False),
    Column("kind", Text, nullable=False),
    Column("subject", Name, nullable=False),
    Column("detail", Text, nullable=False),
    Column("raised", Instant, nullable=False),
    Column("cleared", Instant),
    Index("open_alarms", "run", "kind", "subject", unique=True, postgresql_where=text("cleared IS NULL")),
)

acknowledgements = Table(
    "acknowledgements",
    metadata,
    Column("run", Integer, ForeignKey(runs.c.id), primary_key=True),
    Column("seq", BigInteger, primary_key=True),
    Column("time", Instant, nullable=False),
    Column("accepted", Boolean, nullable=False),
)

# `homes` is NULL for a token that is not tied to any.
tokens = Table(
    "tokens",
    metadata,
    Column("id", Integer, Identity(), primary_key=True),
    Column("site", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("role", Text, nullable=False),
    Column("homes", ARRAY(Text)),
    Column("digest", LargeBinary, nullable=False),
    Column("created_at", Instant, nullable=False, server_default=func.now()),
    Column("revoked_at", Instant),
    Index("tokens_by_digest", "digest", unique=True),
    Index("tokens_by_name", "site", "name", unique=True, postgresql_where=text("revoked_at IS NULL")),
)
