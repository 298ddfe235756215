"""Text files as people save them: any common encoding and line ending on the way in, UTF-8 on the way out."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from lobetrim.errors import InputError
from lobetrim.formats.writing import write_bytes

MAX_FILE_BYTES = 256 * 2**20
MAX_LINES = 5_000_000
MAX_LINE_LENGTH = 100_000

_PIECE_BYTES = 2**20
_GZIP, _ZIP, _OLD_OFFICE = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SPREADSHEET_PARTS = (b"xl/", b"opendocument.spreadsheet", b"Index/Document.iwa")
_TYPOGRAPHY = (
    dict.fromkeys("\u2212\u2013\u2010\u2011", "-")
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f", "")
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # the full-width forms of East Asian keyboards
)
_TYPOGRAPHIC = re.compile(f"[{''.join(_TYPOGRAPHY)}]")

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """The file's text, with LF line ends. A gzipped file is unpacked, whatever its name."""
    too_large = f"larger than the limit of {max_bytes // 2**20} MB"
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, and a file is needed")
        if path.stat().st_size > max_bytes:
            raise InputError(f"{path}: {too_large}")
        with path.open("rb") as file:
            data = _at_most(file, max_bytes)  # a pipe or a device has no size beforehand
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if data.startswith(_GZIP):
        try:
            data = _at_most(gzip.GzipFile(fileobj=io.BytesIO(data)), max_bytes)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: cannot be unpacked; is it cut short? ({error})") from error
    if len(data) > max_bytes:
        raise InputError(f"{path}: its text is {too_large}")
    return _decode(data, str(path))


def _at_most(file: io.BufferedIOBase, max_bytes: int) -> bytes:
    """Stops soon after `max_bytes`."""
    pieces: list[bytes] = []
    while len(pieces) * _PIECE_BYTES <= max_bytes and (piece := file.read(_PIECE_BYTES)):
        pieces.append(piece)
    return b"".join(pieces)


def read_lines(path: Path) -> list[str]:
    """With typographic minus signs and spaces made plain. The last is empty if the file ends its last line."""
    text = read_text(path)
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path}: has more than the limit of {MAX_LINES:,} lines; export fewer points")
    lines = (text if text.isascii() else _TYPOGRAPHIC.sub(lambda sign: _TYPOGRAPHY[sign[0]], text)).split("\n")
    if len(longest := max(lines, key=len)) > MAX_LINE_LENGTH:
        number = lines.index(longest) + 1
        raise InputError(f"{path}, line {number}: is over the limit of {MAX_LINE_LENGTH:,} characters")
    return lines


def _decode(data: bytes, name: str) -> str:
    if data.startswith(_OLD_OFFICE) or (data.startswith(_ZIP) and any(part in data for part in _SPREADSHEET_PARTS)):
        raise InputError(f"{name}: this is a spreadsheet's own file; export the sheet as CSV, and name that file")
    if data.startswith(_ZIP):
        raise InputError(f"{name}: this is a zip archive and not a text file; unpack it, and name the file inside")
    for encoding in _likely_encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.lstrip("\ufeff").removesuffix("\x1a")  # some editors add a second mark
            return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{name}: not a text file, or a damaged one; save it as UTF-8 text")


def _likely_encodings(data: bytes) -> tuple[str, ...]:
    for encoding, marks in _MARKS.items():
        if data.startswith(marks):
            return (encoding,)
    start = data[:200]
    if start[1::2].count(0) > len(start) // 4:
        return ("utf-16-le",)
    if start[::2].count(0) > len(start) // 4:
        return ("utf-16-be",)
    # Keys and numbers are ASCII in every code page, so a wrong guess here can spoil only names and comments.
    return ("utf-8", "cp1252", "latin-1")


def write_text(path: Path, text: str, *, is_passing: bool = False) -> None:
    write_bytes(path, text.encode(), is_passing=is_passing)
