"""Keeps residential electricity feeders within their limits, and pays the homes that help."""
