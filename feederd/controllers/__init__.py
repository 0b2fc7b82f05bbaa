"""Policies that turn readings into commands."""
