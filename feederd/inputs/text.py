"""A user's file as lines of text, whatever its compression, encoding and line ends."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path

from feederd.model.errors import InputError

MIB = 1 << 20
MAX_LINE_CHARACTERS = MIB
_CHUNK_BYTES = MIB // 4

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"%PDF-": "a PDF document",
    b"\xfd7zXZ": "an xz archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"PAR1": "a Parquet file",
}
_DOS_END_OF_FILE = "\x1a"
# Only the bytes that are not UTF-8 fall back, so one stray byte does not garble the rest of a file.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}


class TextFile:
    """Reads a piece at a time, so memory does not grow with the file. `limit_bytes` counts after gunzip."""

    def __init__(self, path: Path, limit_bytes: int) -> None:
        self.path = path
        self.limit_bytes = limit_bytes
        self.notes: list[str] = []

    def read(self) -> str:
        return "".join("\n".join(lines) + "\n" for lines in self.batches())

    def batches(self) -> Iterator[list[str]]:
        """Yield every line, without its end, in lists that are never empty."""
        newlines = io.IncrementalNewlineDecoder(None, translate=True)
        rest, row = "", 1
        for piece in self._decode():
            # Files that were joined end to end keep a byte-order mark at each seam.
            text = rest + newlines.decode(piece.replace("\ufeff", ""))
            if "\0" in text:
                row += text.count("\n", 0, text.index("\0"))
                raise InputError.at(self.path, "expected text, got a NUL byte; is the file damaged?", row)
            *lines, rest = text.split("\n")
            row += len(lines)
            if len(rest) > MAX_LINE_CHARACTERS:
                raise InputError.at(self.path, f"the line is over {MAX_LINE_CHARACTERS:,} characters", row)
            if lines:
                yield lines
        if rest := rest.rstrip(_DOS_END_OF_FILE):
            yield [rest]

    def _decode(self) -> Iterator[str]:
        chunks = self._read_bytes()
        chunk = next(chunks, b"")
        for magic, description in _NOT_TEXT.items():
            if chunk.startswith(magic):
                raise InputError.at(self.path, f"expected text, plain or gzipped, got {description}")
        encoding = _detect_encoding(chunk)
        if encoding == "utf-8":
            chunk = chunk.removeprefix(codecs.BOM_UTF8)
        decoder = codecs.getincrementaldecoder(encoding)()
        while chunk:
            following = next(chunks, b"")
            try:
                text = decoder.decode(chunk, final=not following)
            except UnicodeDecodeError as error:
                if encoding != "utf-8":
                    raise InputError.at(self.path, f"damaged {encoding.upper()}: {error.reason}") from None
                self.notes.append(f"{self.path} is not UTF-8, so it was read as Windows-1252.")
                decoder = codecs.getincrementaldecoder(encoding)("surrogateescape")
                text = decoder.decode(error.object, final=not following)
            yield text if decoder.errors == "strict" or text.isascii() else text.translate(_WINDOWS_1252)
            chunk = following

    def _read_bytes(self) -> Iterator[bytes]:
        total = 0
        try:
            with self.path.open("rb") as raw:
                stream = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
                while chunk := stream.read(_CHUNK_BYTES):
                    total += len(chunk)
                    if total > self.limit_bytes:
                        limit = f"{self.limit_bytes / MIB:,g} MiB"
                        raise InputError.at(self.path, f"the text is larger than the limit of {limit}")
                    yield chunk
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError.at(self.path, f"the gzip data is damaged or cut short: {error}") from None
        except OSError as error:
            raise InputError.at(self.path, f"cannot read the file: {error.strerror or error}") from None


def _detect_encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows as a zero in every other byte: digits and separators are all ASCII.
    sample = head[:4096]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 > 2 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
