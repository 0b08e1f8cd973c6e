"""The audit of a table: whether records are what a method takes them to be, judged by their values and without a fit.

It never changes the records. Each finding is a `Check` that names the column and the cause, and says what to set.
"""
