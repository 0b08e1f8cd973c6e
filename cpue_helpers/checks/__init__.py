"""What every method's checks share: the record of a check, the yardstick for a change, and faults of recording."""

from .check import Check, flag_column, qualification, ranked, table
from .yardstick import EVIDENCE, Yardstick

__all__ = ["EVIDENCE", "Check", "Yardstick", "flag_column", "qualification", "ranked", "table"]
