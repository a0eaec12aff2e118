"""One module per auction mechanism."""
