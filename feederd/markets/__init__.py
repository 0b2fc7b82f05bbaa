"""Prices, and the plans that homes make on them."""
