"""What the strategies found, as records, tables and plots."""
