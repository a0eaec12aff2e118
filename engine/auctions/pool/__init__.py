"""The pool: one price for each bus, from quadratic, linear and step bids."""
