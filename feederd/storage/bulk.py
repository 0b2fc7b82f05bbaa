"""Writing many rows at once."""

from collections.abc import Sequence

import asyncpg
import numpy as np
from sqlalchemy import Table
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from feederd.model.arrays import Floats

# The values of a table's columns in order, less those that the server fills in.
Row = tuple[object, ...]


def to_nullable(values: Floats) -> list[float | None]:
    """A column as Python values, with None, which is stored as NULL, for NaN."""
    boxed = values.astype(object)
    boxed[np.isnan(values)] = None
    return list(boxed.tolist())


async def copy_rows(connection: AsyncConnection, table: Table, rows: Sequence[Row]) -> None:
    """COPY rows in, as part of the connection's transaction."""
    if not rows:
        return
    # SQLAlchemy sends BEGIN only with its first statement. The savepoint is one, so that COPY, which goes
    # straight to the driver, cannot commit by itself.
    async with connection.begin_nested():
        driver: asyncpg.Connection = (await connection.get_raw_connection()).driver_connection
        await driver.copy_records_to_table(
            table.name, schema_name=table.schema, columns=_list_columns(table), records=rows
        )


async def copy_new_rows(connection: AsyncConnection, table: Table, rows: Sequence[Row]) -> int:
    """Write the rows whose key is new, and count them. Of two with one key, the first stands."""
    try:
        await copy_rows(connection, table, rows)
    except asyncpg.UniqueViolationError:
        # One duplicate aborts a whole COPY.
        columns = _list_columns(table)
        statement = insert(table).on_conflict_do_nothing().returning(table.c.run)
        written = await connection.execute(statement, [dict(zip(columns, row, strict=True)) for row in rows])
        return len(written.all())
    return len(rows)


def _list_columns(table: Table) -> list[str]:
    return [column.name for column in table.columns if column.server_default is None]
