"""A market held in Python. It is cleared by way of a folder, so files and frames have one set of rules."""
