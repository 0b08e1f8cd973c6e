"""From tables to records, with an account of every row."""
