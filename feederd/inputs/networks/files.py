"""Find and decode network files, which are often written on Windows."""

import codecs
import stat
from pathlib import Path, PureWindowsPath

from feederd.inputs.networks.imported import RefusedError, quote
from feederd.model.errors import InputError

MAX_BYTES = 512 * 2**20
SNIFFED_BYTES = 4096


def read_text(path: Path) -> str:
    """Read UTF-8, UTF-16 (marked or not), UTF-32 or Windows-1252, with any line ending."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError.at(path, "expected a network file, but this is not an ordinary file")
        if status.st_size > MAX_BYTES:
            raise InputError.at(path, f"a network may have {MAX_BYTES:,} bytes, not {status.st_size:,}")
        text = _decode(path.read_bytes())
    except OSError as error:
        raise InputError.at(path, f"cannot be read: {error.strerror}") from error
    except ValueError as error:
        raise InputError.at(path, f"cannot be read as text: {error}") from error
    if "\0" in text:
        raise InputError.at(path, "expected an OpenDSS script or pandapower JSON, but this is not text")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    head = data[:SNIFFED_BYTES]
    for high_bytes, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return data.decode(encoding)
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def find_file(folder: Path, name: str) -> Path:
    """Resolve a name as Windows would: either slash, any letter case, and `.dss` optional."""
    written = PureWindowsPath(name)
    if written.drive:
        # A path on the author's machine: the longest tail of it that exists here is the file that is meant.
        starts = [(folder, written.parts[skip:]) for skip in range(1, len(written.parts))]
    elif written.root:
        starts = [(Path(folder.absolute().anchor), written.parts[1:])]
    else:
        starts = [(folder, written.parts)]
    for start, parts in starts:
        for suffix in ("", ".dss") if parts else ():
            if found := _follow(start, (*parts[:-1], parts[-1] + suffix)):
                return found
    raise RefusedError(f"cannot find the file {quote(name)} from {folder}")


def _follow(path: Path, parts: tuple[str, ...]) -> Path | None:
    try:
        for part in parts:
            if (path / part).exists():
                path /= part
                continue
            matches = sorted(entry for entry in path.iterdir() if entry.name.lower() == part.lower())
            if len(matches) > 1:
                raise RefusedError(f"{quote(part)} could be any of {', '.join(m.name for m in matches)}")
            if not matches:
                return None
            path = matches[0]
        return None if path.is_dir() else path
    except OSError:
        return None
