"""From a file's bytes to its cells, and from cells to the values that a role needs."""

from .options import Column, ReadOptions

__all__ = ["Column", "ReadOptions"]
