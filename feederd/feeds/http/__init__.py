"""The HTTP interface: its endpoints, who may call them, and the server."""
