"""Frozen, typed market data. Imports nothing numeric, so that a gateway starts fast."""
