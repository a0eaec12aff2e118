"""Who may log in to a market's broker, and what each login may do there."""
