"""The units of the amounts in a result's tables, in words. Each that the records do not name is said to be theirs."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from cpue_helpers.core.exhibits import Exhibit, Group, Table

RELATIVE = "relative, with a geometric mean of one"


def catch(units: Mapping[str, str]) -> str:
    return units.get("catch") or "the records' unit of catch"


def effort(units: Mapping[str, str]) -> str:
    return units.get("effort") or "the records' unit of effort"


def rate(units: Mapping[str, str]) -> str:
    return f"{catch(units)} per {units.get('effort') or 'unit of effort'}"


def of(columns: str, unit: str) -> dict[str, str]:
    """One unit for some columns, whose names are separated by spaces."""
    return dict.fromkeys(columns.split(), unit)


def _tables(exhibits: Sequence[Exhibit]) -> Iterator[Table]:
    for each in exhibits:
        yield from _tables(each.members) if isinstance(each, Group) else [each] if isinstance(each, Table) else []


def stated(known: Mapping[str, Mapping[str, str]], exhibits: Sequence[Exhibit]) -> list[Table]:
    """units.csv, for the tables among some exhibits; or nothing, if none has an amount."""
    rows = [
        (f"{table.name}.csv", name, unit)
        for table in _tables(exhibits)
        for name in table.frame
        if (unit := known.get(table.name, {}).get(name))
    ]
    return [Table("units", pd.DataFrame(rows, columns=["table", "column", "unit"]))] if rows else []
