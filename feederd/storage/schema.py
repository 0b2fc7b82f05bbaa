"""The tables as they stand at the newest migration. Homes and appliances are stored by name.

Statuses, actions and causes are plain text, so that a new one needs no migration.
"""

from sqlalchemy import (
    BigInteger,
    Column,
    Date,
    DateTime,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Identity,
    Index,
    Integer,
    MetaData,
    Numeric,
    Table,
    Text,
    UniqueConstraint,
    func,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

SCHEMA = "feederd"
metadata = MetaData(schema=SCHEMA)

Instant = DateTime(timezone=True)
# Byte order is the quickest to index, and does not change when the server's locale library does.
Name = Text(collation="C")
# These runs carry on across restarts.
IS_LASTING = text("kind IN ('live', 'shadow')")

runs = Table(
    "runs",
    metadata,
    Column("id", Integer, Identity(), primary_key=True),
    Column("site", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("status", Text, nullable=False),
    Column("settings", JSONB, nullable=False),
    Column("homes", Integer, nullable=False),
    Column("started_at", Instant, nullable=False, server_default=func.now()),
    Column("ended_at", Instant),
    Index("one_lasting_run_per_site", "site", "kind", unique=True, postgresql_where=IS_LASTING),
)

# Telemetry has no foreign key to its run, because PostgreSQL would check it for every row of a COPY.
readings = Table(
    "readings",
    metadata,
    Column("run", Integer, primary_key=True),
    Column("home", Name, primary_key=True),
    Column("time", Instant, primary_key=True),
    Column("kw", Double),
    Column("kvar", Double),
    Column("volts", Double),
    Column("appliances", ARRAY(Text), nullable=False),
    Column("appliance_kw", ARRAY(Double), nullable=False),
    Column("appliance_state", ARRAY(Double), nullable=False),
)

transformer_states = Table(
    "transformer_states",
    metadata,
    Column("run", Integer, primary_key=True),
    Column("transformer", Name, primary_key=True),
    Column("time", Instant, primary_key=True),
    Column("limit_kva", Double),
    Column("kva", Double),
    Column("expected_kva", Double),
    Column("shortfall_kva", Double),
    Column("held_kw", Double),
    Column("min_voltage_pu", Double),
    Column("max_voltage_pu", Double),
    Column("silent_homes", Double),
)

TELEMETRY = (readings, transformer_states)

commands = Table(
    "commands",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("run", Integer, ForeignKey(runs.c.id), nullable=False),
    Column("cycle", Instant, nullable=False),
    Column("status", Text, nullable=False),
    Column("seq", BigInteger),
    Column("home", Name, nullable=False),
    Column("appliance", Name, nullable=False),
    Column("action", Text, nullable=False),
    Column("start", Instant, nullable=False),
    Column("until", Instant, nullable=False),
    Column("offset_c", Double),
    Column("reason", JSONB, nullable=False),
    Column("baseline_kw", Double, nullable=False),
    Column("relief_kw", Double, nullable=False),
    Column("own_voltage_gain", Double, nullable=False),
    Column("others_voltage_gain", Double, nullable=False),
    UniqueConstraint("run", "seq", name="commands_by_seq"),
    Index("commands_by_cycle", "run", "cycle"),
    Index("commands_by_end", "run", "until"),
    Index("commands_by_home", "run", "home", "start"),
)

customer_overrides = Table(
    "customer_overrides",
    metadata,
    Column("run", Integer, ForeignKey(runs.c.id), primary_key=True),
    Column("cycle", Instant, primary_key=True),
    Column("home", Name, primary_key=True),
    Column("appliance", Name, primary_key=True),
)

settled_days = Table(
    "settled_days",
    metadata,
    Column("run", Integer, ForeignKey(runs.c.id), primary_key=True),
    Column("day", Date, primary_key=True),
    Column("currency", Text, nullable=False),
    Column("homes", ARRAY(Text), nullable=False),
    Column("unmetered_minutes", ARRAY(Double), nullable=False),
    Column("settled_at", Instant, nullable=False, server_default=func.now()),
)

confirmations = Table(
    "confirmations",
    metadata,
    Column("run", Integer, ForeignKey(runs.c.id), primary_key=True),
    Column("seq", BigInteger, primary_key=True),
    Column("day", Date, nullable=False),
    Column("verdict", Text, nullable=False),
    Column("shifted_kwh", Double, nullable=False),
    Column("own_voltage_gain", Double, nullable=False),
    Column("others_voltage_gain", Double, nullable=False),
    Index("confirmations_by_day", "run", "day"),
)

# A trigger refuses UPDATE, DELETE and TRUNCATE. Revision 0 is a day's first booking; the rest correct it.
ledger = Table(
    "ledger",
    metadata,
    Column("run", Integer, primary_key=True),
    Column("day", Date, primary_key=True),
    Column("revision", Integer, primary_key=True),
    Column("home", Name, primary_key=True),
    Column("item", Text, primary_key=True),
    Column("quantity", Numeric, nullable=False),
    Column("amount", Numeric, nullable=False),
    Column("booked_at", Instant, nullable=False, server_default=func.now()),
    ForeignKeyConstraint(["run", "day"], [settled_days.c.run, settled_days.c.day]),
)
