"""What the cache takes from Numba's insides. Each function gives None where its hook is gone.

Then the model is compiled anew in each process. docs/architecture.md lists the hooks.
"""

import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

# What a hook that was removed, renamed or given other arguments raises.
_GONE = (ImportError, AttributeError, TypeError, ValueError, NotImplementedError)


def cache_folder(function: Callable[..., Any]) -> Path | None:
    """Where Numba would cache a function. It raises RuntimeError if it can write nowhere."""
    with suppress(*_GONE):
        from numba.core.caching import FunctionCache

        return Path(FunctionCache(function).cache_path)
    return None


def object_code(compiled: Any) -> bytes | None:
    """The machine code of a compiled function, as an object file."""
    with suppress(*_GONE):
        _, _, (code, _) = compiled.library.serialize_using_object_code()
        return bytes(code)
    return None


def pickled(compiled: Any) -> bytes | None:
    """A compiled function with its entry for Python, as `unpickled` takes it."""
    with suppress(*_GONE):
        from numba.core import serialize

        return bytes(serialize.dumps(compiled._reduce()))
    return None


def unpickled(stored: bytes) -> Any | None:
    with suppress(*_GONE):
        from numba.core.compiler import CompileResult
        from numba.core.compiler_lock import global_compiler_lock
        from numba.core.registry import cpu_target
        from numba.core.runtime import rtsys

        with global_compiler_lock:
            context = cpu_target.target_context
            rtsys.initialize(context)
            return CompileResult._rebuild(context, *pickle.loads(stored))
    return None
