"""Read a text file however it was saved."""

import codecs
import re
from pathlib import Path

from .._diagnostics import warn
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
    # In UTF-16 with no mark, every other byte of plain letters is zero. A stray NUL is not that.
    head = data[:4000].rstrip(b"\0")
    lean = head[1::2].count(0) - head[::2].count(0)
    if abs(lean) > max(1, len(head) / 8):
        return "utf-16-le" if lean > 0 else "utf-16-be"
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
            warn("guessed", f"{path} is not UTF-8, and was read as Windows-1252")
    text = text.rstrip("\x1a\0")  # end-of-file marks of old editors
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        if re.search("[\1-\10]", text):
            raise InputError(f"{path} is not a text file")
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: there is a NUL byte in the text; delete it")
    return text
