"""The pool: one price for each bus, from quadratic, linear and step bids."""

from gridclear.engine.auctions.pool.clearing import clear

__all__ = ["clear"]
