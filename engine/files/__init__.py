"""Market folders and other people's formats."""
