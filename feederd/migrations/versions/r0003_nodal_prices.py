"""Day-ahead prices, homes' plans and real-time prices."""

from alembic import op

revision = "0003"
down_revision = "0002"

_STATEMENTS = """
CREATE TABLE feederd.priced_days (
    run integer REFERENCES feederd.runs,
    day date,
    edges timestamptz[] NOT NULL,
    fallback text,
    congestion jsonb NOT NULL,
    mismatch_kw double precision[] NOT NULL,
    rounding_gap double precision NOT NULL,
    published_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (run, day)
);

CREATE TABLE feederd.day_ahead_prices (
    run integer,
    day date,
    position integer,
    node text COLLATE "C" NOT NULL,
    price double precision[] NOT NULL,
    energy_price double precision[] NOT NULL,
    PRIMARY KEY (run, day, position),
    FOREIGN KEY (run, day) REFERENCES feederd.priced_days
);

CREATE TABLE feederd.plans (
    run integer,
    day date,
    position integer,
    home text COLLATE "C" NOT NULL,
    node text COLLATE "C" NOT NULL,
    kw double precision[],
    appliances text[] NOT NULL,
    appliance_kw double precision[] NOT NULL,
    PRIMARY KEY (run, day, position),
    FOREIGN KEY (run, day) REFERENCES feederd.priced_days
);
CREATE INDEX plans_by_home ON feederd.plans (run, day, home);

CREATE TABLE feederd.real_time_prices (
    run integer REFERENCES feederd.runs,
    time timestamptz,
    until timestamptz NOT NULL,
    nodes text[] NOT NULL,
    price double precision[] NOT NULL,
    PRIMARY KEY (run, time)
)
"""


def upgrade() -> None:
    for statement in _STATEMENTS.split(";"):
        op.execute(statement)
    op.execute("""
        CREATE FUNCTION feederd.refuse_price_change() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN
            RAISE EXCEPTION 'a published price or plan is final, and allows no %', TG_OP;
        END $$
    """)
    for table in ("priced_days", "day_ahead_prices", "plans", "real_time_prices"):
        op.execute(f"""
            CREATE TRIGGER final BEFORE UPDATE ON feederd.{table}
            FOR EACH STATEMENT EXECUTE FUNCTION feederd.refuse_price_change()
        """)
