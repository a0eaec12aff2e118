"""A real-time auction engine for electricity."""
