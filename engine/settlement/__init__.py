"""Step pricing, close-out and the ledger."""
