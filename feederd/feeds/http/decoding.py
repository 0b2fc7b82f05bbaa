"""Reads a request's body and query, within limits, as the types that its endpoint declares."""

import asyncio
import codecs
import re
from typing import get_origin

import msgspec
from starlette.requests import ClientDisconnect, Request

from feederd.feeds.batches import MAX_BATCH_BYTES, TooLargeError, decode_item, split_batch
from feederd.model.errors import FeederdError, InputError

MAX_OBJECT_BYTES = 2**20
MAX_BODY_S = 120.0
MAX_PAUSE_S = 15.0

_INLINE_BYTES = 64 * 1024
# PostgreSQL's text cannot hold a NUL. An escaped backslash before `u0000` is not one.
_NUL_ESCAPE = re.compile(rb"(?<!\\)(?:\\\\)*+\\u0000")
_NO_NUL = "text may not hold a NUL character"


class TooSlowError(FeederdError):
    """The body did not arrive in time."""


async def read_body(request: Request, shape: type | None) -> object:
    """The content type is not looked at, because small devices often get it wrong."""
    if shape is None:
        return None
    if (encoding := request.headers.get("content-encoding", "").lower()) in ("gzip", "deflate", "br", "zstd"):
        raise InputError.at("body", f"expected uncompressed JSON, got {encoding}")
    if get_origin(shape) is list:
        body = await _receive(request, MAX_BATCH_BYTES)
        return split_batch(body) if len(body) <= _INLINE_BYTES else await asyncio.to_thread(split_batch, body)
    body = (await _receive(request, MAX_OBJECT_BYTES)).removeprefix(codecs.BOM_UTF8)
    if _NUL_ESCAPE.search(body):
        raise InputError.at("body", _NO_NUL)
    try:
        return decode_item(msgspec.json.Decoder(shape), body or b"{}")
    except ValueError as error:
        raise InputError.at("body", str(error)) from None


def read_query(request: Request, shape: type | None) -> object:
    if shape is None:
        return None
    if any("\0" in value for value in request.query_params.values()):
        raise InputError.at("query", _NO_NUL)
    try:
        return msgspec.convert(dict(request.query_params), shape, strict=False)
    except msgspec.ValidationError as error:
        raise InputError.at("query", str(error)) from None


def read_path(request: Request) -> dict[str, str]:
    if any("\0" in value for value in request.path_params.values()):
        raise InputError.at("path", _NO_NUL)
    return dict(request.path_params)


async def _receive(request: Request, max_bytes: int) -> bytes:
    if (declared := int(request.headers.get("content-length", 0))) > max_bytes:
        raise TooLargeError(f"this body may have {max_bytes:,} bytes, got {declared:,}")
    body = bytearray()
    loop = asyncio.get_running_loop()
    try:
        async with asyncio.timeout(MAX_BODY_S), asyncio.timeout(MAX_PAUSE_S) as pause:
            async for chunk in request.stream():
                body += chunk
                if len(body) > max_bytes:
                    raise TooLargeError(f"this body may have {max_bytes:,} bytes, got more")
                pause.reschedule(loop.time() + MAX_PAUSE_S)
    except (TimeoutError, ClientDisconnect):
        limit = f"within {MAX_BODY_S:g} s, with no pause over {MAX_PAUSE_S:g} s"
        raise TooSlowError(f"the whole body must arrive {limit}") from None
    return bytes(body)
