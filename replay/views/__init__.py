"""What people see of a market. The console, `explain` and the report share these words, tables and charts."""
