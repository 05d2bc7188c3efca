"""Compile the kernel and the programs, or load them from the cache, and never a stale one.

Each is filed under a digest of everything that it is compiled from: the engine's source, a
program's arithmetic, the CPU, the compiler and its settings.
"""

import gc
import hashlib
import itertools
import os
import sys
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import llvmlite
import numba
from llvmlite import binding

from ..._diagnostics import warn
from ..._errors import say
from ..._jit import OPTIONS
from ..._source import source_digest
from ..simd.lanes import Lanes
from . import disk, emitter, insides
from .programs import Program

# Taken at import, with the code: a later edit must not label what is loaded now.
_SOURCE_DIGEST = source_digest(__name__)

# LLVM keeps about 1 MB for good each time. So after this many, other processes take turns.
MOST_COMPILED_HERE = 40
_compilations = itertools.count()
_loaded: "weakref.WeakValueDictionary[str, MachineCode]" = weakref.WeakValueDictionary()
# Numba's settings that cannot change the code, by a part of their names. Any other may.
_HARMLESS_SETTINGS = ("THREAD", "CACHE", "CUDA", "COLOR", "WARNINGS")
_NO_FOLDER = "set NUMBA_CACHE_DIR to a folder that you can write in"
_NO_HOOK = (
    f"Numba {numba.__version__} lacks a part that the cache needs, so install a version that "
    "this release of harmoney_fast allows"
)
_why_uncached: list[str] = []


def cpu_features() -> str:
    """The instruction sets that Numba compiles for, as LLVM lists them: "+avx2,-avx512f"."""
    config: Any = numba.config
    if config.CPU_FEATURES is not None:
        return str(config.CPU_FEATURES)
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot tell on every system
        return ""
    if not config.ENABLE_AVX:
        features.update({name: False for name in features if name.startswith("avx")})
    return str(features.flatten())


def _settings() -> list[tuple[str, str]]:
    """Numba's settings, such as NUMBA_OPT. It reads its variables again whenever it compiles."""
    settings = {name: value for name, value in vars(numba.config).items() if name.isupper()}
    settings |= {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
    return sorted(
        (name, repr(value))
        for name, value in settings.items()
        if not any(part in name for part in _HARMLESS_SETTINGS)
    )


@cache
def _fixed_machine() -> str:
    config: Any = numba.config
    cpu = config.CPU_NAME or binding.get_host_cpu_name()
    versions = numba.__version__, llvmlite.__version__, sys.implementation.cache_tag
    return repr((_SOURCE_DIGEST, binding.get_process_triple(), cpu, cpu_features(), versions))


def _machine() -> str:
    """All that decides the machine code of a given program."""
    return _fixed_machine() + repr(_settings())


def _name(kind: str, *content: object) -> str:
    return f"{kind}-{hashlib.sha256(repr((_machine(), content)).encode()).hexdigest()[:20]}"


@cache
def _warn_uncached() -> None:
    warn(
        "no-cache",
        "the compiled model cannot be cached, so each process compiles it anew; "
        + _why_uncached[0],
    )


def warn_if_uncached() -> None:
    """For the thread that waited, where the warning can point to the user's line."""
    if _why_uncached:
        _warn_uncached()


def _keep(name: str, content: bytes | None) -> None:
    """`content` is None where Numba could not give it."""
    if content is None:
        _why_uncached[:] = [_NO_HOOK]
    elif not disk.write(name, content):
        _why_uncached[:] = [_NO_HOOK if disk.has_lost_its_hook() else _NO_FOLDER]


@contextmanager
def _no_collections() -> Iterator[None]:
    """Compiling makes many objects and frees few, so looking for garbage only slows it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_no_collections()
def _compiled(function: Any, name: str, signature: Any, **options: bool) -> Any:
    function.__qualname__ = name.replace("-", "_")  # its symbol must be no other's
    return numba.njit(signature, **OPTIONS | options)(function).overloads[signature]


def _compiled_program(program: Program, lanes: Lanes, name: str) -> Any:
    function = emitter.as_function(program, lanes)
    return _compiled(function, name, emitter.signature_of(lanes), no_cpython_wrapper=True)


def _object_file(program: Program, lanes: Lanes, name: str, machine: str) -> bytes | None:
    """The symbol of a program, a line end, and its machine code. None if Numba cannot give that."""
    if machine != _machine():
        raise RuntimeError("the package has changed since the process that asks was started")
    compiled = _compiled_program(program, lanes, name)
    code = insides.object_code(compiled)
    if code is None:
        return None
    return b"\n".join([compiled.fndesc.llvm_func_name.encode(), code])


@lru_cache(maxsize=1)
def _other_process(turn: int, parent: int) -> Any:
    """It ends when the next takes its turn, or after a minute without work."""
    from joblib.externals.loky import ProcessPoolExecutor

    return ProcessPoolExecutor(1, timeout=60)


def _compile_anywhere(program: Program, lanes: Lanes, name: str) -> bytes | None:
    job = program, lanes, name, _machine()
    turn = next(_compilations) // MOST_COMPILED_HERE
    if turn:
        with suppress(Exception):  # a worker of Dask, say, may start no process
            return bytes(_other_process(turn, os.getpid()).submit(_object_file, *job).result())
    return _object_file(*job)


@dataclass(frozen=True, eq=False)
class MachineCode:
    """A loaded program. Its `address` holds while this object lives, and its memory no longer."""

    address: int
    owner: object  # of the memory


def _load(object_file: bytes) -> MachineCode:
    symbol, _, code = object_file.partition(b"\n")
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    address = int(engine.get_function_address(symbol.decode()))
    if not address:
        raise RuntimeError(f"LLVM could not load {symbol.decode()}")
    return MachineCode(address, engine)


def _read_or_compile(program: Program, lanes: Lanes, name: str) -> MachineCode:
    object_file = disk.read(name)
    if object_file is None:
        object_file = _compile_anywhere(program, lanes, name)
        _keep(name, object_file)
    if object_file is not None:
        return _load(object_file)
    compiled = _compiled_program(program, lanes, name)  # it stays in Numba's own memory
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return MachineCode(int(address), compiled)


def compile_program(program: Program, kind: str, lanes: Lanes) -> MachineCode:
    name = _name(kind, program, lanes)
    loaded = _loaded.get(name)
    if loaded is None:
        loaded = _loaded[name] = _read_or_compile(program, lanes, name)
    return loaded


def compile_kernel(kernel: Any, stepper: str, arguments: tuple[Any, ...]) -> Callable[..., bool]:
    """Compile the kernel for arguments of these types, or load it."""
    signature = tuple(map(numba.typeof, arguments))
    name = _name("advance", stepper, signature)
    stored = disk.read(name)
    compiled = insides.unpickled(stored) if stored else None
    if compiled is None:
        what = "model" if stepper == "rk45" else "stepper for stiff members"
        say(f"Compiling the {what}, once ...")
        compiled = _compiled(kernel, name, signature)
        _keep(name, None if stored else insides.pickled(compiled))  # what is stored did not load
    entry: Callable[..., bool] = compiled.entry_point
    return entry
