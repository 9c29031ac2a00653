"""From a path to bytes, and from bytes to text."""

import codecs
import gzip
import io
import os
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from jheston.quotes.errors import MAX_BYTES, QuoteFileError, listed

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TOO_LARGE = (
    f"the file holds more than the limit of {MAX_BYTES // 2**20} MB; split it by day or by underlying"
)


def read_bytes(source: str | os.PathLike[str] | IO[Any]) -> bytes:
    """The content of a path or an open file, unpacked if it is gzip or a zip of one file."""
    try:
        if isinstance(source, str | os.PathLike):
            path = Path(source).expanduser()
            if path.stat().st_size > MAX_BYTES:
                raise QuoteFileError(_TOO_LARGE)
            with path.open("rb") as file:
                data = _bounded(file)
        else:
            data = _bounded(source)
    except OSError as error:
        raise QuoteFileError(f"cannot be opened: {error.strerror or error}") from None
    try:
        return _unpacked(data)
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
        raise QuoteFileError(f"the compressed file is damaged: {error}") from None


def text_lines(data: bytes) -> io.TextIOWrapper:
    """The text, with any line ending. Cells that matter are ASCII, so the code page changes no number."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    start = data[:4096]
    if encoding is None and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if encoding is None:
        try:
            codecs.getincrementaldecoder("utf-8")().decode(data[: 2**22])
            encoding = "utf-8-sig"
        except UnicodeDecodeError:
            encoding = "cp1252"
    return io.TextIOWrapper(io.BytesIO(data), encoding=encoding, errors="replace")


def _bounded(file: IO[Any] | gzip.GzipFile) -> bytes:
    pieces, size = [], 0
    while piece := file.read(2**22):
        pieces.append(piece.encode(errors="replace") if isinstance(piece, str) else piece)
        size += len(piece)
        if size > MAX_BYTES:
            raise QuoteFileError(_TOO_LARGE)
    return b"".join(pieces)


def _unpacked(data: bytes) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        return _bounded(gzip.GzipFile(fileobj=io.BytesIO(data)))
    if not data.startswith(b"PK\x03\x04"):
        return data
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise QuoteFileError(_TOO_LARGE)
    if "[Content_Types].xml" in archive.namelist():
        return data
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if len(names) != 1:
        raise QuoteFileError(f"the archive holds {listed(names)}; unpack it, or save it as CSV or xlsx")
    return _bounded(archive.open(names[0]))
