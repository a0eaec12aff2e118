"""The joint market: every class, reserve and contingency cleared as one program."""

from gridclear.engine.auctions.joint.clearing import clear

__all__ = ["clear"]
