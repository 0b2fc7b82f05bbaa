"""Rewards and bills, as ledger entries."""
