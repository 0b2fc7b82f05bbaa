"""Read the tables of a pandapower JSON file as plain data.

pandapower's own `from_json` imports the modules that a file names and builds objects from them, so it is
not used. A file that names any module but pandapower's usual ones is refused all the same: whoever
sent it should not expect it to be opened elsewhere.
"""

import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from feederd.inputs.networks.imported import RefusedError, quote
from feederd.model.errors import InputError, Problem

MAX_NESTING = 64
USUAL_MODULES = re.compile(
    r"pandapower(\.(auxiliary|network|(control|timeseries|protection)(\.\w+)*))?"
    r"|pandas(\.core\.(frame|series|indexes\.\w+))?|geopandas\.geodataframe|shapely|networkx|numpy|builtins"
)
USUAL_BUILTINS = ("complex", "tuple", "set", "frozenset")
ELEMENT_TABLES = ("bus", "ext_grid", "line", "trafo", "switch", "shunt", "load", "asymmetric_load")


@dataclass(frozen=True)
class Row:
    """One element: a row of one of the file's tables."""

    table: str
    index: int
    cells: Mapping[str, object]

    @property
    def label(self) -> str:
        """How messages refer to the element."""
        return f"{self.table} {self.index}"

    def has(self, column: str) -> bool:
        """Whether a cell is filled in."""
        value = self.cells.get(column)
        return value is not None and not (isinstance(value, float) and math.isnan(value))

    def number(self, column: str, default: float | None = None) -> float:
        """A finite number; an empty cell is refused unless there is a default."""
        value = self.cells.get(column)
        if not self.has(column) and default is not None:
            return default
        if not isinstance(value, int | float) or not abs(value) < 1e30:
            raise RefusedError(f"{column} must be a number, not {'empty' if value is None else quote(value)}")
        return float(value)

    def positive(self, column: str, default: float | None = None) -> float:
        """A number above zero."""
        if (value := self.number(column, default)) <= 0:
            raise RefusedError(f"{column} must be above 0, not {value:g}")
        return value

    def text(self, column: str) -> str:
        """A cell in lower case; empty if it is not filled in."""
        value = self.cells[column] if self.has(column) else ""
        return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip().lower()

    def flag(self, column: str) -> bool:
        """A cell that is true unless it says otherwise."""
        return self.text(column) not in ("false", "0")


@dataclass(frozen=True)
class Tables:
    """The elements of a network, table by table, without its results."""

    rows: Mapping[str, list[Row]]
    hertz: float

    def in_service(self, table: str) -> list[Row]:
        """The elements of one table that are in service."""
        return [row for row in self.rows.get(table, ()) if row.flag("in_service")]


def read_tables(path: Path, text: str) -> Tables:
    """Parse and vet the file. Raises InputError."""
    try:
        document = json.loads(text)
        if foreign := sorted(set(_find_foreign_objects(document, 0))):
            cause = "names {}, which pandapower would import; a network holds only pandapower's own objects"
            raise InputError(Problem(str(path), None, cause.format(quote(name))) for name in foreign)
        net = _unwrap(document)
        if not isinstance(net, dict) or "bus" not in net:
            raise RefusedError("expected a network saved by pandapower's to_json, but found no bus table")
        rows = {
            name: _read_frame(name, value)
            for name, value in net.items()
            if isinstance(value, dict) and value.get("_class") == "DataFrame" and not name.startswith("res_")
        }
        return Tables(rows, Row("net", 0, {"f_hz": _unwrap(net.get("f_hz"))}).positive("f_hz", 50))
    except json.JSONDecodeError as error:
        raise InputError.at(path, f"not valid JSON: {error.msg}", error.lineno) from error
    except RecursionError as error:
        raise InputError.at(path, f"JSON may be nested {MAX_NESTING} deep, but this is deeper") from error
    except (RefusedError, ValueError) as error:
        raise InputError.at(path, str(error)) from error


def _unwrap(value: object) -> object:
    if isinstance(value, dict) and "_object" in value:
        value = value["_object"]
        return json.loads(value) if isinstance(value, str) else value
    return value


def _find_foreign_objects(value: object, depth: int) -> Iterator[str]:
    """Look through objects, lists and the JSON inside strings, where escapes can hide a name."""
    if depth > MAX_NESTING:
        raise RecursionError
    if isinstance(value, dict):
        if "_module" in value:
            module, class_name = str(value["_module"]), value.get("_class")
            unusual_builtin = module == "builtins" and class_name not in USUAL_BUILTINS
            if not USUAL_MODULES.fullmatch(module) or unusual_builtin or class_name in ("function", "method"):
                yield f"{module}.{class_name}"
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            if isinstance(item, dict | list | str):
                yield from _find_foreign_objects(item, depth + 1)
    elif isinstance(value, str) and value.lstrip().startswith(("{", "[", '"')):
        try:
            inner = json.loads(value)
        except json.JSONDecodeError:
            return
        yield from _find_foreign_objects(inner, depth + 1)


def _read_frame(table: str, wrapped: Mapping[str, object]) -> list[Row]:
    if wrapped.get("orient", "split") != "split" or wrapped.get("is_multiindex"):
        if table in ELEMENT_TABLES:
            raise RefusedError(f"the table {quote(table)} must be saved with a plain index, as to_json does")
        return []
    try:
        match _unwrap(wrapped):
            case {"columns": list(columns), "index": list(index), "data": list(data)}:
                rows = [
                    Row(table, number, dict(zip(columns, cells, strict=True)))
                    for number, cells in zip(index, data, strict=True)
                ]
                if table not in ELEMENT_TABLES or len({int(row.index) for row in rows}) == len(rows):
                    return rows
    except (ValueError, TypeError, OverflowError) as error:
        raise RefusedError(f"the table {quote(table)} is damaged: {error}") from error
    raise RefusedError(f"the table {quote(table)} must have columns, data and an index with no repeats")
