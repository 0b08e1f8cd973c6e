"""The audit of a table: general questions about what its rows and columns are, asked of their values."""
