"""Runs, their telemetry and commands, and the append-only ledger."""

from alembic import op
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
    Numeric,
    Text,
    UniqueConstraint,
    func,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

revision = "0001"
down_revision = None

Instant = DateTime(timezone=True)
Name = Text(collation="C")


def upgrade() -> None:
    op.create_table(
        "runs",
        Column("id", Integer, Identity(), primary_key=True),
        Column("site", Text, nullable=False),
        Column("kind", Text, nullable=False),
        Column("status", Text, nullable=False),
        Column("settings", JSONB, nullable=False),
        Column("homes", Integer, nullable=False),
        Column("started_at", Instant, nullable=False, server_default=func.now()),
        Column("ended_at", Instant),
        Index("one_live_run_per_site", "site", unique=True, postgresql_where=text("kind = 'live'")),
        schema="feederd",
    )
    op.create_table(
        "readings",
        Column("run", Integer, primary_key=True),
        Column("home", Name, primary_key=True),
        Column("time", Instant, primary_key=True),
        Column("kw", Double),
        Column("kvar", Double),
        Column("volts", Double),
        Column("appliances", ARRAY(Text), nullable=False),
        Column("appliance_kw", ARRAY(Double), nullable=False),
        Column("appliance_state", ARRAY(Double), nullable=False),
        schema="feederd",
    )
    op.create_table(
        "transformer_states",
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
        schema="feederd",
    )
    op.create_table(
        "commands",
        Column("id", BigInteger, Identity(), primary_key=True),
        Column("run", Integer, ForeignKey("feederd.runs.id"), nullable=False),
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
        Index("commands_by_home", "run", "home", "start"),
        schema="feederd",
    )
    op.create_table(
        "customer_overrides",
        Column("run", Integer, ForeignKey("feederd.runs.id"), primary_key=True),
        Column("cycle", Instant, primary_key=True),
        Column("home", Name, primary_key=True),
        Column("appliance", Name, primary_key=True),
        schema="feederd",
    )
    op.create_table(
        "settled_days",
        Column("run", Integer, ForeignKey("feederd.runs.id"), primary_key=True),
        Column("day", Date, primary_key=True),
        Column("currency", Text, nullable=False),
        Column("homes", ARRAY(Text), nullable=False),
        Column("unmetered_minutes", ARRAY(Double), nullable=False),
        Column("settled_at", Instant, nullable=False, server_default=func.now()),
        schema="feederd",
    )
    op.create_table(
        "confirmations",
        Column("run", Integer, ForeignKey("feederd.runs.id"), primary_key=True),
        Column("seq", BigInteger, primary_key=True),
        Column("day", Date, nullable=False),
        Column("verdict", Text, nullable=False),
        Column("shifted_kwh", Double, nullable=False),
        Column("own_voltage_gain", Double, nullable=False),
        Column("others_voltage_gain", Double, nullable=False),
        Index("confirmations_by_day", "run", "day"),
        schema="feederd",
    )
    op.create_table(
        "ledger",
        Column("run", Integer, primary_key=True),
        Column("day", Date, primary_key=True),
        Column("revision", Integer, primary_key=True),
        Column("home", Name, primary_key=True),
        Column("item", Text, primary_key=True),
        Column("quantity", Numeric, nullable=False),
        Column("amount", Numeric, nullable=False),
        Column("booked_at", Instant, nullable=False, server_default=func.now()),
        ForeignKeyConstraint(["run", "day"], ["feederd.settled_days.run", "feederd.settled_days.day"]),
        schema="feederd",
    )
    op.execute("""
        CREATE FUNCTION feederd.refuse_ledger_change() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN
            RAISE EXCEPTION 'the ledger is append-only: book a correcting entry instead of %', TG_OP;
        END $$
    """)
    op.execute("""
        CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON feederd.ledger
        FOR EACH STATEMENT EXECUTE FUNCTION feederd.refuse_ledger_change()
    """)
