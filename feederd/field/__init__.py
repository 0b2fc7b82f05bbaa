"""Simulated homes that stand outside a running daemon, and reach it as real meters and devices would."""
