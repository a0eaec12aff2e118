"""Bidding strategies. Unlike the rest of a gateway, they need the numeric stack."""
