"""Homes that answer commands, modelled or recorded."""
