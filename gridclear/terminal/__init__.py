"""All that is shown on a terminal, or drawn to a file."""
