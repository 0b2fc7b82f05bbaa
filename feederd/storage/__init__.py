"""The schema, its queries and the embedded PostgreSQL server."""
