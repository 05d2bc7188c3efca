"""Run a command, and turn whatever goes wrong into a message and an exit code."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .._errors import InputError
from .parser import build_parser

SUCCESS, FAILURE, USERS_MISTAKE, INTERRUPTED = 0, 1, 2, 130


def _complain(message: str, error: BaseException) -> None:
    print(f"harmoney: {message}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that its code page lacks
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            args = build_parser().parse_args(arguments)
            from .commands import COMMANDS

            COMMANDS[args.command](args)
            sys.stdout.flush()
    except InputError as error:
        _complain(str(error), error)
        return USERS_MISTAKE
    except KeyboardInterrupt as error:
        resumes = "" if hasattr(error, "__notes__") else " Repeat the same command to resume."
        _complain(f"interrupted.{resumes}", error)
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (OSError, MemoryError) as error:
        _complain(str(error) or "out of memory", error)
        return FAILURE
    return SUCCESS


def script() -> NoReturn:
    code = main()
    if code == INTERRUPTED:  # an ordinary exit would wait for a compilation under way
        sys.stderr.flush()
        os._exit(code)
    sys.exit(code)
