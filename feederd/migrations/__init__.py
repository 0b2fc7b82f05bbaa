"""Alembic revisions, which `feederd.storage.migrate` applies whenever a store is opened."""
