"""Files in, validated frames out, with an account of every row that was left out."""

from .options import Column, ReadOptions
from .table import Table, read_table
from .tuning import read_tuning

__all__ = ["Column", "ReadOptions", "Table", "read_table", "read_tuning"]
