"""Read a text file however it was saved."""

import codecs
import warnings
from pathlib import Path

from .._errors import InputError, format_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
        size = path.stat().st_size
        if size > limit:
            raise InputError(f"{path} has {format_bytes(size)}; the limit is {format_bytes(limit)}")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:200]:  # UTF-16 with no mark: half of the bytes of plain letters are zero
        return "utf-16-le" if data[1:200:2].count(0) >= data[:200:2].count(0) else "utf-16-be"
    return "utf-8"


def decode(data: bytes, path: Path, *, keeps_words: bool = False) -> str:
    """The text, with plain line ends and spaces.

    Names and numbers are ASCII, so the code page of a legacy file matters only where the caller
    `keeps_words` from it, such as a title.
    """
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
        if keeps_words and "\0" not in text:
            warnings.warn(f"{path} is not UTF-8, and was read as Windows-1252", stacklevel=2)
    text = text.rstrip("\x1a\0")  # end-of-file marks of old editors
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
