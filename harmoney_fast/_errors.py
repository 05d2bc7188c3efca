"""The error that users can cause, and the words to explain it."""

import difflib
import reprlib
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager


class InputError(ValueError):
    """Something is wrong with the input. The message names the cause."""

    __module__ = "harmoney_fast"


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Say what an InputError from inside is about, unless it has said so itself."""
    try:
        yield
    except InputError as error:
        if not subject or str(subject) in str(error):
            raise
        raise InputError(f"{subject}: {error}") from None


def say(text: str) -> None:
    """Tell the user what a run is doing, or waiting for."""
    print(text, file=sys.stderr, flush=True)


def show(value: object) -> str:
    """Quote a user's value, cut to a length that fits in a message."""
    shortener = reprlib.Repr()
    shortener.maxstring = shortener.maxother = 70
    try:
        return shortener.repr(value)
    except ValueError:  # Python refuses to print integers of thousands of digits
        return "a huge number"


def squash(name: str) -> str:
    return "".join(letter for letter in name.casefold() if letter not in " \t\xa0-_")


def match_name(name: object, known: Iterable[str], kind: str, hint: str = "") -> str:
    """Return the known name that `name` spells, ignoring case, spaces, dashes and underscores."""
    names = list(known)
    if not isinstance(name, str):
        raise InputError(f"the name of a {kind} must be text, not {show(name)}")
    if name in names:
        return str(name)
    spellings = {squash(proper): proper for proper in names}
    squashed = squash(name[:200])
    if squashed in spellings:
        return spellings[squashed]
    close = difflib.get_close_matches(squashed, spellings, n=1, cutoff=0.7)
    if close:
        hint = f"did you mean {spellings[close[0]]}?"
    raise InputError(f"unknown {kind} {show(name)}; {hint or 'choose from ' + ', '.join(names)}")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(items: Sequence[str], most: int = sys.maxsize) -> str:
    """Write "a, b and c", or past `most` of them, "a, b and 7 more"."""
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def format_bytes(size: float) -> str:
    """Write a size as people say it: 19.3 GB."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"
