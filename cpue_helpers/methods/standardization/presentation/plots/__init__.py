"""The figures of a standardization. Each function draws on given axes, and fits nothing."""
