"""What every layer shares: errors, checks, exhibits, and the look of tables and figures. It knows no file or method."""
