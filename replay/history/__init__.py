"""What a market published, read back: from the operator's events to whole periods and tidy tables."""
