"""Runs SQL on given tables in a process of its own, which can reach nothing else and can be killed.

It reads pickled requests from standard input. For each it writes a line of JSON, then the result as an Arrow stream.
It is run as a script and imports nothing of the package, so that it starts quickly.
"""

import copy
import json
import pickle
import re
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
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
# A column is whole if all its rows are. These make a row's result the same either way.
MACROS = [
    """"//"(a, b) as try_cast(round(system.main.divide(a - a % b, b)) as bigint)""",
    "divide(a, b) as a // b",
]
OF_LABELS = {"||", "concat", "concat_ws", "count", "any_value", "first", "last"}  # functions that need no number
AS_NUMBER = {"whole": "cast(x as hugeint)", "decimal": "cast(replace(x::varchar, ',', '.') as double)"}
AS_TEXT = "regexp_replace(x::varchar, if(typeof(x) = 'DOUBLE', '[.]0$', '$'), '')"
Node = dict[str, Any]


class Refused(Exception):
    """SQL that asks for more than the study's tables."""


def connect(megabytes: int) -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(config={"memory_limit": f"{megabytes}MB", **SETTINGS})
    for macro in MACROS:
        connection.execute(f"create macro {macro}")
    if connection.execute("from duckdb_extensions() where extension_name = 'icu' and installed").fetchall():
        connection.execute("set global TimeZone = 'UTC'; set global Calendar = 'gregorian'")
    # In this order, as each forbids changing those before it.
    for setting in ("temp_directory = ''", "python_enable_replacements = false", "enable_external_access = false"):
        connection.execute(f"set global {setting}")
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


def unparsed(connection: duckdb.DuckDBPyConnection, tree: Node) -> str:
    return _one(connection, "select json_deserialize_sql(?::json)", json.dumps(tree))


def _name(node: Node) -> str:
    """The name of the column to which a node refers; or an empty string."""
    return node["column_names"][-1].casefold() if node.get("class") == "COLUMN_REF" else ""


def _operands(node: Node) -> list[Node]:
    """The operands of a function, operator or comparison. DuckDB's versions keep them under different keys."""
    found = [*(node.get("children") or ()), *(each["expression"] for each in node.get("arguments") or ())]
    return found + [node[side] for side in ("left", "right", "child") if "class" in (node.get(side) or ())]


def _wrap(connection: duckdb.DuckDBPyConnection, node: Node, template: str) -> None:
    """Put a node in the place of x in some SQL."""
    (outer,) = parsed(connection, f"select {template}")["statements"][0]["node"]["select_list"]
    for place in [each for each in nodes(outer) if _name(each) == "x"]:
        place.clear()
        place |= copy.deepcopy(node) | {"alias": ""}
    alias = node.get("alias", "")
    node.clear()
    node |= outer | {"alias": alias}


def _as_labels(node: Node) -> list[Node]:
    """Those of a node's operands that it only passes on, or matches with other labels."""
    kind, operands = str(node.get("type")), _operands(node)
    if kind == "SET_OPERATION_NODE":
        return list(nodes(node.get("modifiers")))
    if kind in ("COMPARE_EQUAL", "COMPARE_NOTEQUAL", "COMPARE_IN", "COMPARE_NOT_IN", "OPERATOR_COALESCE"):
        is_label = [_name(each) or re.search(r'"(VARCHAR|STRING)"', json.dumps(each)) for each in operands]
        return operands if all(is_label) else []
    if kind in ("OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL", "OPERATOR_CAST") or node.get("function_name") in OF_LABELS:
        return operands
    keys = ("select_list", "group_expressions", "partitions", "distinct_on_targets")
    return [each for key in keys for each in node.get(key) or ()]


def keep_ids(connection: duckdb.DuckDBPyConnection, tree: Node, tables: dict[str, pa.Table], spellings: Node) -> bool:
    """Give as text the columns whose numbers would lose their spelling, and cast them wherever they count as numbers.

    A column that is joined to one of them follows it. Returns whether the tree or the tables changed.
    """
    if not any(spellings.values()):
        return False
    if any(node.get("type") == "PIVOT" or node.get("columns") is True for node in nodes(tree)):
        return False  # Its columns cannot be followed by name.
    equal = [set(map(_name, _operands(node))) for node in nodes(tree) if node.get("type") == "COMPARE_EQUAL"]
    equal = [pair for pair in equal if "" not in pair]
    joined = {name.casefold() for node in nodes(tree) for name in node.get("using_columns") or ()}.union(*equal)
    kinds = {
        name.casefold(): kind
        for own in spellings.values()
        for name, (_, kind, collides) in own.items()
        if collides or name.casefold() not in joined
    }
    aliases = [{_name(node), node["alias"].casefold()} for node in nodes(tree) if _name(node) and node.get("alias")]
    for pair in [*equal, *aliases] * 3:
        kinds |= {name: kinds.get(name, kinds[known]) for known in pair & kinds.keys() for name in pair}
    for own, table in tables.items():
        for i, name in enumerate(table.column_names):
            if name.casefold() in kinds and (pa.types.is_integer(table[i].type) or pa.types.is_floating(table[i].type)):
                text = spellings[own][name][0] if name in spellings.get(own, ()) else table[i].cast(pa.large_string())
                table = table.set_column(i, name, text)
        tables[own] = table
    labels = {id(each) for node in nodes(tree) for each in _as_labels(node)}
    grouped = [node for node in nodes(tree) if node.get("aggregate_handling") == "FORCE_AGGREGATES"]  # GROUP BY ALL
    sorting = {id(each["expression"]) for node in grouped for each in nodes(node["modifiers"]) if "null_order" in each}
    for node in [node for node in nodes(tree) if _name(node) in kinds and id(node) not in labels]:
        template = AS_NUMBER[kinds[_name(node)]]
        _wrap(connection, node, template.replace("(x", "(any_value(x)") if id(node) in sorting else template)
    return bool(kinds)


def prepared(
    connection: duckdb.DuckDBPyConnection, sql: str, tables: dict[str, pa.Table], spellings: Node
) -> tuple[str, Node]:
    """Some SQL, vetted and made fit to run, and its tree. The `tables` may be changed to suit it."""
    vet(tree := parsed(connection, sql), list(tables))
    is_changed = keep_ids(connection, tree, tables, spellings)
    joining = [node for node in nodes(tree) if node.get("function_name") in ("||", "concat", "concat_ws")]
    for operand in (
        [each for node in joining for each in _operands(node) if _name(each)]
        if "[" not in sql and "list" not in sql.casefold()
        else ()
    ):
        _wrap(connection, operand, AS_TEXT)
        is_changed = True
    return unparsed(connection, tree) if is_changed else sql, tree


@cache
def unsteady() -> list[str]:
    """The functions whose value depends on the moment."""
    listing = """select list(function_name) from (select function_name from duckdb_functions() group by all
        having bool_and(coalesce(stability in ('VOLATILE', 'CONSISTENT_WITHIN_QUERY'), false)))"""
    with duckdb.connect(config=SETTINGS) as connection:
        return _one(connection, listing)


def vet(tree: Node, tables: list[str]) -> None:
    """Refuse any table but those named, and any function whose value depends on the machine or the moment."""
    barred = {*unsteady(), "current_setting", "getenv", "getvariable", "version", "json_serialize_plan"}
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


def _by_keys_alone(join: Node) -> Node:
    """Without the parts of its condition that only select rows, such as `species = 'cod'`."""
    condition = join.get("condition") or {}
    parts = condition["children"] if condition.get("type") == "CONJUNCTION_AND" else []
    keys = [part for part in parts if sum(bool(_name(node)) for node in nodes(part)) > 1]
    return join | {"condition": condition | {"children": keys}} if 0 < len(keys) < len(parts) else join


def joins(connection: duckdb.DuckDBPyConnection, tree: Node) -> Iterator[Node]:
    """For each join: the rows on each side, how many of them found a partner, and how many pairs there are.

    A condition on one side also drops the other's rows. That shows in what the query gives `without` that side.
    """
    counting = parsed(connection, "select count(*) from t")
    named = {entry["key"]: entry for node in nodes(tree) for entry in node.get("cte_map", {}).get("map", ())}

    has_conditions = any(node.get(key) for node in nodes(tree) for key in ("where_clause", "having", "qualify"))

    def count(table: Node) -> int:
        counting["statements"][0]["node"] |= {"from_table": table, "cte_map": {"map": list(named.values())}}
        return _one(connection, unparsed(connection, counting))

    def rows_without(join: Node, side: str) -> int:
        """The query's rows, were one side of a join empty and the other kept."""
        empty = parsed(connection, "from (from t where false) as t")["statements"][0]["node"]["from_table"]
        empty["subquery"]["node"]["from_table"], before = join[side], dict(join)
        join |= {side: empty | {"alias": join[side].get("alias") or join[side].get("table_name", "")}}
        join["join_type"] = "LEFT" if side == "right" else "RIGHT"
        try:
            return _one(connection, f"select count(*) from ({unparsed(connection, tree)})")
        finally:
            join |= before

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
            if (keyed := _by_keys_alone(turned)) is not turned:
                found["keyed_right"] = count(keyed | {"join_type": "SEMI"})
            found["pairs"] = count(join | {"join_type": "INNER"})
            for side in ("left", "right") if has_conditions and join["join_type"] not in ("SEMI", "ANTI") else ():
                with suppress(duckdb.Error):
                    found[f"without_{side}"] = rows_without(join, side)
            yield found
        except duckdb.Error:  # One side depends on the other, so neither can be counted alone.
            yield found | {"kind": "UNCOUNTED"}


def _seeing(connection: duckdb.DuckDBPyConnection, tables: dict[str, pa.Table]) -> duckdb.DuckDBPyConnection:
    for name, table in tables.items():
        connection.register(name, table)
    return connection


def _table(connection: duckdb.DuckDBPyConnection, sql: str, rows: int) -> pa.Table:
    result: Any = connection.execute(sql)
    reader = (result.to_arrow_reader if hasattr(result, "to_arrow_reader") else result.fetch_record_batch)(100_000)
    batches, n = [], 0
    for batch in reader:
        batches.append(batch)
        if (n := n + len(batch)) > rows:
            raise Refused(f"It gives over {rows:,} rows, which is the limit. Does a join lack its condition?")
    return pa.Table.from_batches(batches, reader.schema)


def answer(connection: duckdb.DuckDBPyConnection, request: Node, reply: Node) -> pa.Table:
    """A request has `tables`, and either `sql` or `derive`: expressions by name, over its only table."""
    tables = request["tables"]
    if "sql" in request:
        sql, tree = prepared(connection, request["sql"], tables, request["spellings"])
        counted = ThreadPoolExecutor(1).submit(list, joins(_seeing(connection.cursor(), tables), tree))
        result = _table(_seeing(connection, tables), sql, request["rows"])
        reply["joins"] = [join | {"rows": len(result)} for join in counted.result()]
        return result
    ((own, table),) = tables.items()
    for name, expression in request["derive"].items():
        reply["at"], sql = name, f'select "(row)", ({expression}\n) from {own}'
        sql = prepared(connection, sql, seen := {own: table}, request["spellings"])[0]
        column = _table(_seeing(connection, seen), sql, request["rows"])
        if column.shape != (len(table), 2):
            raise Refused("It must give one value for each row.")
        column = column if column[0].equals(table["(row)"]) else column.sort_by("(row)")
        table = table.drop_columns([old for old in table.column_names if old.casefold() == name.casefold()])
        request["spellings"][own] = {
            old: each for old, each in request["spellings"][own].items() if old.casefold() != name.casefold()
        }
        table = table.append_column(name, column[1])
    return table.select(list(request["derive"]))


class NoPandas:
    """Arrow loads pandas if it can, which takes longer than most queries."""

    def find_spec(self, name: str, *_: Any) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name, name=name)


def serve(megabytes: int) -> bool:
    """Answer one request, on a connection that has seen no other. Returns whether it succeeded."""
    reply: Node = {}
    try:
        result = answer(connect(megabytes), pickle.load(sys.stdin.buffer), reply)
    except (Refused, duckdb.Error, pa.ArrowException, OSError, MemoryError) as error:
        reply["error"], result = str(error) or "Out of Memory", None
    sys.stdout.buffer.write(json.dumps(reply).encode() + b"\n")
    if result is not None:
        with pa.ipc.new_stream(sys.stdout.buffer, result.schema) as stream:
            stream.write_table(result)
    sys.stdout.buffer.flush()
    return result is not None


def main() -> None:
    sys.meta_path.insert(0, NoPandas())
    import pyarrow.dataset  # noqa: F401  # DuckDB will need it, and the request may be some time in coming.

    unsteady()
    with suppress(EOFError):
        while serve(int(sys.argv[1])):
            pass


if __name__ == "__main__":
    main()
