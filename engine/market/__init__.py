"""The order book and the clearing cycle: a pure function of the journal."""
