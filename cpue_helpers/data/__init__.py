"""From files to records: reading, preparing, the roles of columns, and what of them may be published."""
