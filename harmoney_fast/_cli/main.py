"""Run a command, and turn whatever goes wrong into a message and an exit code."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .._cores import allow_forks
from .._errors import InputError
from .._signals import ending_as_ctrl_c
from .parser import build_parser

SUCCESS, FAILURE, USERS_MISTAKE, INTERRUPTED = 0, 1, 2, 130
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000  # importing makes half as many, and frees few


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

            if getattr(args, "calendar", False):
                from .._results.calendar import calendar

                args.runs = calendar(args.runs)
            COMMANDS[args.command](args)
            sys.stdout.flush()
    except InputError as error:
        _complain(str(error), error)
        return USERS_MISTAKE
    except KeyboardInterrupt as error:
        _complain("interrupted.", error)
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (OSError, MemoryError) as error:
        _complain(str(error) or "out of memory", error)
        return FAILURE
    return SUCCESS


def script() -> NoReturn:
    """The command as a process of its own, which may be tuned for one short life."""
    if "explore" not in sys.argv[1:2]:
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Our matrices are small. OpenBLAS's threads would slow the start, and make a fork unsafe.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    allow_forks()
    with ending_as_ctrl_c():
        code = main()
    if code == INTERRUPTED:  # an ordinary exit would wait for a compilation under way
        sys.stderr.flush()
        os._exit(code)
    gc.freeze()  # or Python would search all that it has imported for garbage, before it exits
    sys.exit(code)
