"""Checks a TOML document against msgspec Structs, going on past the first problem as msgspec does not."""

import math
from collections.abc import Callable, Iterator
from decimal import Decimal

import msgspec
from msgspec import inspect

from feederd.inputs.names import has_control_characters
from feederd.inputs.problems import nearest, quote, suggest
from feederd.inputs.toml_file import Key, spell_key

MAX_AMOUNT = Decimal(10**9)
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


class SchemaCheck:
    """`values` holds every single value that is good, by its full key, with defaults filled in."""

    def __init__(self, root: type[msgspec.Struct], report: Callable[[Key, str], None]) -> None:
        self.values: dict[Key, object] = {}
        self._root = inspect.type_info(root)
        self._report = report

    def run(self, document: dict[str, object]) -> None:
        self._check((), document, self._root)

    def _check(self, key: Key, value: object, expected: inspect.Type) -> None:
        expected = _narrow(expected)
        if isinstance(expected, inspect.StructType) and isinstance(value, dict):
            self._check_table(key, value, expected)
        elif isinstance(expected, inspect.DictType) and isinstance(value, dict):
            for name, item in value.items():
                self._check((*key, name), item, expected.value_type)
        elif isinstance(expected, inspect.CollectionType) and isinstance(value, list):
            for position, item in enumerate(value):
                self._check((*key, position), item, expected.item_type)
        elif _is_valid(value, expected):
            self.values[key] = value
        else:
            hint = suggest(str(value), _choices(expected))
            self._report(key, f"expected {_describe(expected)}, got {quote(value)}{hint}")

    def _check_table(self, key: Key, table: dict[str, object], expected: inspect.StructType) -> None:
        fields = {field.encode_name: field for field in expected.fields}
        for name in table:
            if name not in fields:
                self._report((*key, name), self._explain_unknown(name, list(fields)))
        for name, field in fields.items():
            if name in table:
                self._check((*key, name), table[name], field.type)
            elif field.required and isinstance(field.type, inspect.StructType):
                self._check_table((*key, name), {}, field.type)
            elif field.required:
                self._report((*key, name), f"this key is required; expected {_describe(field.type)}")
            elif field.default is not msgspec.NODEFAULT:
                self.values[*key, name] = field.default

    def _explain_unknown(self, name: str, siblings: list[str]) -> str:
        elsewhere = [key for key in _all_keys((), self._root) if key[-1] == name]
        if elsewhere and not nearest(name, siblings, cutoff=0.8):
            table = elsewhere[0][:-1]
            place = f"under [{spell_key(table)}]" if table else "above the first table"
            return f"unknown key here; it belongs {place}"
        return "unknown key" + (suggest(name, siblings) or f"; expected one of {', '.join(siblings)}")


def _narrow(expected: inspect.Type) -> inspect.Type:
    """TOML has no null, so `X | None` can only be an X."""
    if isinstance(expected, inspect.Metadata):
        return _narrow(expected.type)
    if isinstance(expected, inspect.UnionType):
        options = [each for each in expected.types if not isinstance(each, inspect.NoneType)]
        if len(options) == 1:
            return _narrow(options[0])
    return expected


def _all_keys(key: Key, expected: inspect.Type) -> Iterator[Key]:
    if isinstance(table := _narrow(expected), inspect.StructType):
        for field in table.fields:
            yield (*key, field.encode_name)
            yield from _all_keys((*key, field.encode_name), field.type)


def _choices(expected: inspect.Type) -> list[str]:
    if isinstance(expected, inspect.EnumType):
        return [str(member.value) for member in expected.cls]
    return [str(value) for value in expected.values] if isinstance(expected, inspect.LiteralType) else []


def _bounds(expected: inspect.Type) -> dict[str, float]:
    return {name: bound for name in _BOUNDS if (bound := getattr(expected, name, None)) is not None}


def _is_valid(value: object, expected: inspect.Type) -> bool:
    """Types that are not named here are left to msgspec, which converts the whole document last."""
    match expected:
        case inspect.StructType() | inspect.DictType() | inspect.CollectionType():
            return False
        case inspect.EnumType() | inspect.LiteralType():
            return str(value) in _choices(expected)
        case inspect.BoolType():
            return isinstance(value, bool)
        case inspect.StrType(min_length=shortest, max_length=longest):
            return (
                isinstance(value, str)
                and (shortest or 0) <= len(value) <= (longest or math.inf)
                and not has_control_characters(value)
            )
        case inspect.IntType() | inspect.FloatType() | inspect.DecimalType():
            return _is_valid_number(value, expected)
    return not isinstance(value, float) or math.isfinite(value)


def _is_valid_number(value: object, expected: inspect.Type) -> bool:
    try:
        if isinstance(expected, inspect.DecimalType):
            amount = msgspec.convert(value, Decimal)
            return amount.is_finite() and amount.copy_abs() <= MAX_AMOUNT
        number = msgspec.convert(value, int if isinstance(expected, inspect.IntType) else float)
        limit = _bounds(expected)
        return limit.get("gt", -math.inf) < number < limit.get("lt", math.inf) and limit.get(
            "ge", -math.inf
        ) <= number <= limit.get("le", math.inf)
    except msgspec.ValidationError:
        return False


def _describe(expected: inspect.Type) -> str:
    bounds = " and ".join(f"{_BOUNDS[name]} {bound:,.10g}" for name, bound in _bounds(expected).items())
    match expected:
        case inspect.StructType() | inspect.DictType():
            return "a table"
        case inspect.CollectionType():
            return "a list"
        case inspect.EnumType() | inspect.LiteralType():
            return f"one of {', '.join(_choices(expected))}"
        case inspect.BoolType():
            return "true or false"
        case inspect.StrType(min_length=shortest, max_length=longest):
            length = f", {shortest or 0} to {longest:,} characters long" if longest else ""
            return f"printable text in quotes{length}"
        case inspect.DecimalType():
            return f"an amount within ±{MAX_AMOUNT:,}"
        case inspect.IntType() | inspect.FloatType():
            noun = "a whole number" if isinstance(expected, inspect.IntType) else "a number"
            return f"{noun} that is {bounds or 'finite'}"
    return "a finite value"
