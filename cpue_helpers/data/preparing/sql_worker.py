"""Runs SQL on given tables in a process of its own, which can reach nothing else and can be killed.

It reads a pickled request from standard input. It writes a line of JSON, then the result as an Arrow stream.
It is run as a script and imports nothing of the package, so that it starts quickly.
"""

import json
import pickle
import re
import sys
from collections.abc import Iterator
from typing import Any

import duckdb
import pyarrow as pa

GENERATORS = {"range", "generate_series", "unnest"}  # the only functions that may stand for a table
SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "allow_community_extensions": False,
    "threads": 1,  # Sums are then added in one order, and rows come in one order, on every run.
}
Node = dict[str, Any]


class Refused(Exception):
    """SQL that asks for more than the study's tables."""


def connect(megabytes: int) -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(config={"memory_limit": f"{megabytes}MB", **SETTINGS})
    # In this order, as each forbids changing those before it.
    for setting in ("temp_directory = ''", "python_enable_replacements = false", "enable_external_access = false"):
        connection.execute(f"set {setting}")
    connection.execute("set lock_configuration = true")
    return connection


def nodes(tree: Any) -> Iterator[Node]:
    """Every node of a parsed statement, inner ones first."""
    for child in tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ():
        yield from nodes(child)
    if isinstance(tree, dict):
        yield tree


def _one(connection: duckdb.DuckDBPyConnection, sql: str, *parameters: str) -> Any:
    return connection.execute(sql, parameters).fetchall()[0][0]


def parsed(connection: duckdb.DuckDBPyConnection, sql: str) -> Node:
    statements = connection.extract_statements(sql)
    tree = json.loads(_one(connection, "select json_serialize_sql(?::varchar)", sql))
    if len(statements) != 1 or tree.get("error") or re.match(r"\s*pragma", sql, re.IGNORECASE):
        raise Refused("It must be one SELECT statement. (A PIVOT must list its values with IN.)")
    return tree


def vet(connection: duckdb.DuckDBPyConnection, tree: Node, tables: list[str]) -> None:
    """Refuse any table but those named, and any function whose value depends on the machine or the moment."""
    unsteady = """select list(function_name) from (select function_name from duckdb_functions() group by all
        having bool_and(coalesce(stability in ('VOLATILE', 'CONSISTENT_WITHIN_QUERY'), false)))"""
    barred = {*_one(connection, unsteady), "current_setting", "getenv", "getvariable", "version", "json_serialize_plan"}
    own = [entry["key"] for node in nodes(tree) for entry in node.get("cte_map", {}).get("map", ())]
    known = {name.casefold() for name in (*tables, *own)}
    for node in nodes(tree):
        kind, function = node.get("type"), str(node.get("function_name", "")).casefold()
        if kind == "BASE_TABLE" and (node["table_name"].casefold() not in known or node.get("schema_name")):
            raise Refused(f"It asks for the table {node['table_name']!r}, and may see only: {', '.join(tables)}.")
        if (
            kind == "TABLE_FUNCTION"
            and (name := node["function"].get("function_name", "")).casefold() not in GENERATORS
        ):
            raise Refused(f"It may not call {name}(). Name each file under `tables`.")
        if kind == "SHOW_REF":
            raise Refused("It must be one SELECT statement.")
        if function in barred - {"error"} or function.startswith(("pg_", "duckdb_", "pragma_")):
            raise Refused(f"It may not call {function}(), whose value does not come from the tables.")
    if shadowed := [name for name in own if re.search(r"[./\\]|^(duckdb|pg|sqlite|pragma)_", name, re.IGNORECASE)]:
        raise Refused(f"{shadowed[0]!r} cannot name a part of the query. Choose a plain word.")


def joins(connection: duckdb.DuckDBPyConnection, tree: Node) -> Iterator[Node]:
    """For each join: the rows on each side, how many of them found a partner, and how many pairs there are."""
    counting = parsed(connection, "select count(*) from t")
    named = {entry["key"]: entry for node in nodes(tree) for entry in node.get("cte_map", {}).get("map", ())}

    def count(table: Node) -> int:
        counting["statements"][0]["node"] |= {"from_table": table, "cte_map": {"map": list(named.values())}}
        return _one(connection, _one(connection, "select json_deserialize_sql(?::json)", json.dumps(counting)))

    def called(table: Node) -> str:
        if table["type"] == "JOIN":
            return f"{called(table['left'])} with {called(table['right'])}"
        return table.get("table_name") or table.get("alias") or "a subquery"

    for join in [node for node in nodes(tree) if node.get("type") == "JOIN" and "join_type" in node]:
        found = {"left": called(join["left"]), "right": called(join["right"]), "kind": join["join_type"]}
        try:
            found |= {"n_left": count(join["left"]), "n_right": count(join["right"])}
            if join["ref_type"] == "CROSS":
                yield found | {"kind": "CROSS"}
                continue
            turned = join | {"left": join["right"], "right": join["left"]}
            found["matched_left"], found["matched_right"] = (
                count(each | {"join_type": "SEMI"}) for each in (join, turned)
            )
            yield found | {"pairs": count(join | {"join_type": "INNER"})}
        except duckdb.Error:  # One side depends on the other, so neither can be counted alone.
            yield found | {"kind": "UNCOUNTED"}


def _table(connection: duckdb.DuckDBPyConnection, sql: str, rows: int) -> pa.Table:
    result: Any = connection.execute(sql)
    reader = (result.to_arrow_reader if hasattr(result, "to_arrow_reader") else result.fetch_record_batch)(100_000)
    batches, n = [], 0
    for batch in reader:
        batches.append(batch)
        if (n := n + len(batch)) > rows:
            raise Refused(f"It gives over {rows:,} rows, which is the limit. Does a join lack its condition?")
    return pa.Table.from_batches(batches, reader.schema)


def answer(request: Node, reply: Node) -> pa.Table:
    """A request has `tables`, and either `sql` or `derive`: expressions by name, over its only table."""
    connection, tables = connect(request["megabytes"]), request["tables"]
    for name, table in tables.items():
        connection.register(name, table)
    if "sql" in request:
        vet(connection, tree := parsed(connection, request["sql"]), list(tables))
        result = _table(connection, request["sql"], request["rows"])
        reply["joins"] = list(joins(connection, tree))
        return result
    ((own, table),) = tables.items()
    for name, expression in request["derive"].items():
        reply["at"], sql = name, f'select "(row)", ({expression}\n) from {own}'
        vet(connection, parsed(connection, sql), [own])
        column = _table(connection, sql, request["rows"])
        if column.shape != (len(table), 2):
            raise Refused("It must give one value for each row.")
        column = column if column[0].equals(table["(row)"]) else column.sort_by("(row)")
        table = table.drop_columns([old for old in table.column_names if old.casefold() == name.casefold()])
        connection.register(own, table := table.append_column(name, column[1]))
    return table.select(list(request["derive"]))


def main() -> None:
    reply: Node = {}
    try:
        result = answer(pickle.load(sys.stdin.buffer), reply)
    except (Refused, duckdb.Error, pa.ArrowException, OSError, MemoryError) as error:
        reply["error"], result = str(error) or "Out of Memory", None
    sys.stdout.buffer.write(json.dumps(reply).encode() + b"\n")
    if result is not None:
        with pa.ipc.new_stream(sys.stdout.buffer, result.schema) as stream:
            stream.write_table(result)
    sys.stdout.buffer.flush()


if __name__ == "__main__":
    main()
