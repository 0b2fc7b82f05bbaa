"""Everything a controller carries from one cycle to the next."""

from collections.abc import Sequence

import msgspec
import numpy as np

from feederd.model.arrays import Floats, Ints
from feederd.model.errors import FeederdError
from feederd.model.survey import Survey

_VERSION = 1
_STORED_FLOAT = "<f8"

# What identifies a row from one survey or network to the next.
_Key = tuple[str, ...]


class _Header(msgspec.Struct):
    version: int


class _Table(msgspec.Struct):
    keys: msgspec.Raw
    columns: dict[str, bytes]


class _Dump(_Header):
    tables: dict[str, _Table]


class _Axis:
    """The columns that have a row for each home, each appliance or each transformer."""

    def __init__(self, keys: Sequence[_Key]) -> None:
        self._keys = keys
        self._packed_keys = msgspec.Raw(msgspec.msgpack.encode(keys))
        self._initial: dict[str, float] = {}
        self.columns: dict[str, Floats] = {}

    def claim(self, name: str, initial: float) -> Floats:
        self._initial.setdefault(name, initial)
        return self.columns.setdefault(name, np.full(len(self._keys), initial))

    def pack(self) -> _Table:
        columns = {name: np.asarray(column, _STORED_FLOAT).tobytes() for name, column in self.columns.items()}
        return _Table(self._packed_keys, columns)

    def unpack(self, table: _Table) -> dict[str, Floats]:
        """New values for every column: the table's where it has the row, and otherwise the initial one."""
        rows = self._match(table.keys)
        known = rows >= 0
        values = {name: np.full(len(rows), initial) for name, initial in self._initial.items()}
        for name in values.keys() & table.columns.keys():
            values[name][known] = np.frombuffer(table.columns[name], _STORED_FLOAT)[rows[known]]
        return values

    def _match(self, packed_keys: msgspec.Raw) -> Ints:
        if packed_keys == self._packed_keys:
            return np.arange(len(self._keys))
        stored = {key: row for row, key in enumerate(msgspec.msgpack.decode(packed_keys, type=list[_Key]))}
        return np.array([stored.get(key, -1) for key in self._keys], dtype=np.int64)


class Memory:
    """Named columns, which start at a given value when first asked for.

    Each part of a controller asks for its columns when it is built, and keeps its state in them and
    nowhere else, so that this one object is all that has to be saved for a restart.
    """

    def __init__(self, survey: Survey, transformers: tuple[str, ...]) -> None:
        self._axes = {
            "home": _Axis([(home,) for home in survey.homes]),
            "appliance": _Axis([(row.home, row.name, row.kind.label) for row in survey.appliances]),
            "transformer": _Axis([(name,) for name in transformers]),
        }

    def per_home(self, name: str, initial: float = np.nan) -> Floats:
        return self._axes["home"].claim(name, initial)

    def per_appliance(self, name: str, initial: float = np.nan) -> Floats:
        return self._axes["appliance"].claim(name, initial)

    def per_transformer(self, name: str, initial: float = np.nan) -> Floats:
        return self._axes["transformer"].claim(name, initial)

    def dump(self) -> bytes:
        """Every column, bit for bit, as MessagePack."""
        tables = {name: axis.pack() for name, axis in self._axes.items()}
        return msgspec.msgpack.encode(_Dump(_VERSION, tables))

    def restore(self, data: bytes) -> None:
        """Take up a dump in place, or raise FeederdError and change nothing.

        Rows are matched by name, and an appliance by its kind too. Whatever the dump lacks starts afresh,
        and whatever only the dump has is dropped.
        """
        try:
            version = msgspec.msgpack.decode(data, type=_Header).version
            if version != _VERSION:
                raise FeederdError(f"the controller's saved state must be version {_VERSION}, got {version}")
            tables = msgspec.msgpack.decode(data, type=_Dump).tables
            unpacked = [(axis, axis.unpack(tables[name])) for name, axis in self._axes.items()]
        except (msgspec.DecodeError, ValueError, LookupError) as error:
            raise FeederdError(f"the controller's saved state is damaged: {error}") from error
        for axis, columns in unpacked:
            for name, values in columns.items():
                axis.columns[name][:] = values
