"""Bring a store up to this release's schema, with hypertables where the server has TimescaleDB."""

from contextlib import suppress

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, inspect, text
from sqlalchemy.exc import DBAPIError
from sqlalchemy.schema import CreateSchema

from feederd.storage.connection import Database, StorageError
from feederd.storage.locks import Lock, lock_for_transaction
from feederd.storage.schema import SCHEMA, TELEMETRY

# Creating the extension ends the session unless its library is preloaded, which defines this setting.
_TIMESCALE_IS_USABLE = text("""
    SELECT current_setting('timescaledb.disable_load', true) = 'off'
    FROM pg_available_extensions WHERE name = 'timescaledb'
""")
_TIMESCALE_SCHEMA = text(
    "SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'timescaledb'"
)
_HYPERTABLES = text(
    "SELECT hypertable_name FROM timescaledb_information.hypertables WHERE hypertable_schema = :schema"
)


async def migrate(database: Database) -> None:
    """Apply every missing revision in one transaction. Alembic itself takes no lock."""
    async with database.transaction() as connection:
        await lock_for_transaction(connection, Lock.MIGRATION)
        await connection.run_sync(_upgrade, database.place)
        await connection.run_sync(_make_hypertables)


def _upgrade(connection: Connection, place: str) -> None:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", "feederd:migrations")
    scripts = ScriptDirectory.from_config(config)
    found = MigrationContext.configure(connection, opts={"version_table_schema": SCHEMA}).get_current_heads()
    head = scripts.get_current_head()
    if unknown := set(found) - {script.revision for script in scripts.walk_revisions()}:
        raise StorageError(
            f"the database at {place} was written by a newer feederd: its schema is at revision "
            f"{max(unknown)} and this release knows up to {head}. Upgrade feederd; nothing was changed"
        )
    if found == (head,):
        return
    # IF NOT EXISTS would need the right to create schemas even where an administrator has made ours.
    if not inspect(connection).has_schema(SCHEMA):
        connection.execute(CreateSchema(SCHEMA))
    command.upgrade(config, "head")


def _make_hypertables(connection: Connection) -> None:
    """This is not a revision, because a server may gain the extension at any time."""
    if connection.scalar(_TIMESCALE_IS_USABLE) and connection.scalar(_TIMESCALE_SCHEMA) is None:
        # A role that may not create extensions carries on with plain tables.
        with suppress(DBAPIError), connection.begin_nested():
            connection.execute(text("CREATE EXTENSION timescaledb"))
    extension_schema = connection.scalar(_TIMESCALE_SCHEMA)
    if extension_schema is None:
        return
    convert = text(
        f"SELECT {extension_schema}.create_hypertable(CAST(CAST(:table AS text) AS regclass), 'time', "
        "create_default_indexes => false, migrate_data => true)"
    )
    converted = set(connection.scalars(_HYPERTABLES, {"schema": SCHEMA}))
    for table in TELEMETRY:
        if table.name not in converted:
            connection.execute(convert, {"table": table.fullname})
