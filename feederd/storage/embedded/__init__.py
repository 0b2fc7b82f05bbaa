"""A private PostgreSQL server that runs for as long as some feederd process uses it."""

from feederd.storage.embedded.client import embedded_server

__all__ = ["embedded_server"]
