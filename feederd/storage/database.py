"""Opening the store: the user's own server, or the embedded one."""

import os
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from feederd.storage.connection import URL_VARIABLE, Database
from feederd.storage.embedded import embedded_server
from feederd.storage.migrate import migrate
from feederd.storage.paths import state_folder
from feederd.storage.runs import mark_abandoned_runs

__all__ = ["Database", "open_database"]


@asynccontextmanager
async def open_database(url: str | None = None) -> AsyncIterator[Database]:
    """Open and migrate the database at `url`, else at FEEDERD_DATABASE_URL, else the embedded one."""
    async with AsyncExitStack() as stack:
        url = url or os.environ.get(URL_VARIABLE)
        database = Database(url or stack.enter_context(embedded_server(state_folder())))
        stack.push_async_callback(database.close)
        await migrate(database)
        await mark_abandoned_runs(database)
        yield database
