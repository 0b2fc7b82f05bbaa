"""JSON as senders write it, and batches cut into items that can each be judged alone."""

import codecs
import json
from typing import TypeVar

import msgspec

from feederd.model.errors import FeederdError, InputError

Decoded = TypeVar("Decoded")

MAX_BATCH_BYTES = 32 * 2**20
MAX_BATCH_ITEMS = 50_000
# Each value takes far more room in memory than in the text, so they are counted before decoding.
MAX_BATCH_VALUES = 4_000_000

_NOT_FINITE = msgspec.Raw(b"1e999")
_TOO_DEEP = "the JSON is nested too deeply"
_decode_array = msgspec.json.Decoder(list[msgspec.Raw]).decode


class TooLargeError(FeederdError):
    """More was sent at once than the stated limit."""


def split_batch(body: bytes) -> list[msgspec.Raw]:
    """The items of a JSON array, undecoded. Raises InputError or TooLargeError."""
    if (values := sum(map(body.count, b",[{"))) > MAX_BATCH_VALUES:
        raise TooLargeError(f"a batch may hold {MAX_BATCH_VALUES:,} JSON values, got about {values:,}")
    try:
        items = _split(body.removeprefix(codecs.BOM_UTF8))
    except RecursionError:
        raise InputError.at("body", _TOO_DEEP) from None
    _check_length(len(items))
    return items


def decode_item(decoder: "msgspec.json.Decoder[Decoded]", item: msgspec.Raw | bytes) -> Decoded:
    """Decode, or raise ValueError with the reason."""
    try:
        return decoder.decode(item)
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    except msgspec.DecodeError as error:
        raise ValueError(str(error).replace("Number out of range", "Expected a finite number")) from None


def _check_length(items: int) -> None:
    if items > MAX_BATCH_ITEMS:
        raise TooLargeError(f"a batch may hold {MAX_BATCH_ITEMS:,} items, got {items:,}")


def _split(body: bytes) -> list[msgspec.Raw]:
    try:
        return _decode_array(body)
    except msgspec.DecodeError:
        return _split_leniently(body)


def _split_leniently(body: bytes) -> list[msgspec.Raw]:
    """msgspec refuses a whole document for one NaN, control character or lone surrogate."""
    try:
        items = json.loads(
            body.decode(json.detect_encoding(body), errors="replace"),
            strict=False,
            parse_constant=lambda _: _NOT_FINITE,
            parse_float=msgspec.Raw,
            parse_int=msgspec.Raw,
        )
    except ValueError as error:
        raise InputError.at("body", f"expected a JSON array, got malformed JSON: {error}") from None
    if not isinstance(items, list):
        raise InputError.at("body", "expected a JSON array, got a single value; put it in [ ]")
    _check_length(len(items))
    return [msgspec.Raw(_encode(item)) for item in items]


def _encode(item: object) -> bytes:
    try:
        return msgspec.json.encode(item)
    except UnicodeEncodeError:
        # This keeps the lone surrogate, for which the item alone is then refused.
        return json.dumps(item, default=lambda _: 0).encode()
