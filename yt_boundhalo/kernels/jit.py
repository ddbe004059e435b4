"""How kernels are compiled and cached.

Kernels release the GIL and run on the threads of a `Team`. Numba's own ``parallel=True`` is not
used: it compiles several times slower, cannot be interrupted, and orders sums by thread count.
"""

import contextlib
import functools
import getpass
import hashlib
import inspect
import logging
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import binding
from numba.core import event
from numba.extending import intrinsic, overload, register_jitable

F = TypeVar("F", bound=Callable[..., Any])
PACKAGE = __name__.partition(".")[0]
INTERPRETED = bool(numba.config.DISABLE_JIT)  # NUMBA_DISABLE_JIT=1, for debugging
# Without wrappers for Python and C, a helper compiles in about half the time.
_HELPER = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}

# Casts inside kernels. Numba compiles a helper again for each type that it is called with, so
# indices are widened first. The aliases tell mypy that the results serve as int and float.
wide: Callable[[Any], int] = np.int64  # type: ignore[assignment]
single: Callable[[Any], Any] = np.float32


@functools.cache
def cache_folder() -> Path | None:
    """The first writable folder for compiled code, or None to compile in every process."""
    candidates = [Path(numba.config.CACHE_DIR) / PACKAGE] if numba.config.CACHE_DIR else []
    with contextlib.suppress(RuntimeError):  # no home folder
        candidates.append(Path(os.getenv("XDG_CACHE_HOME") or Path.home() / ".cache") / PACKAGE)
    with contextlib.suppress(KeyError, OSError):  # no user name, or no temporary folder
        candidates.append(Path(tempfile.gettempdir()) / f"{PACKAGE}-{getpass.getuser()}")
    for folder in candidates:
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache is executable code, so never take it from another user's folder.
            if not hasattr(os, "geteuid") or folder.stat().st_uid == os.geteuid():
                with tempfile.TemporaryFile(dir=folder) as probe:  # a full disk takes an empty one
                    probe.write(bytes(1 << 16))
                return folder
    return None


@functools.cache
def _reachable(path: Path) -> frozenset[Path]:
    """A source file, and those that it imports in turn from where kernels take code."""
    found, package = {path}, Path(__file__).parents[1]
    for dots, name in re.findall(r"^from (\.+)([\w.]+) import", path.read_text("utf-8"), re.M):
        other = path.parents[len(dots) - 1].joinpath(*name.split(".")).with_suffix(".py")
        if other.relative_to(package).parts[0] in ("kernels", "method", "particles.py"):
            found |= _reachable(other)
    return frozenset(found)


@functools.cache
def _fingerprint(file: str) -> str:
    """A hash of all the code and constants that a file's kernels can contain.

    Numba checks only the file that defines a kernel, and would keep stale copies of its callees.
    Unlike processors get folders of their own, since Numba does not lock a shared one.
    """
    digest = hashlib.sha256(f"{numba.__version__} {binding.get_host_cpu_name()}".encode())
    for path in sorted(_reachable(Path(file))):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _compile(function: F, **options: Any) -> F:
    folder, before = cache_folder(), numba.config.CACHE_DIR
    if folder is not None:
        numba.config.CACHE_DIR = str(folder / _fingerprint(inspect.getfile(function)))
    try:
        options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        return numba.njit(function, cache=folder is not None, **options)
    finally:
        numba.config.CACHE_DIR = before


def awaits_caching(compiled: Any) -> bool:
    """Whether a kernel has a cache, and no process has compiled it into that yet."""
    if INTERPRETED or compiled.signatures or cache_folder() is None:
        return False
    return not any(Path(compiled.stats.cache_path).glob(f"*.{compiled.__name__}-*.nbc"))


def kernel(function: F) -> F:
    """Compile a function that may allocate."""
    return _compile(function)


def bare_kernel(function: F) -> F:
    """Compile a function that allocates nothing.

    It keeps no reference counts, whose atomic updates stall threads that share an array.
    """
    return _compile(function, _nrt=False)


def helper(function: F) -> F:
    """Compile a `bare_kernel` that only other kernels call.

    It must not return an array: its caller would release a reference that was never counted.
    """
    return numba.njit(function, **_HELPER)


def in_numpy(plain: Callable[..., Any]) -> Callable[[Any], Any]:
    """Make an intrinsic. `plain` does the same in Python, for a run without the compiler."""
    return lambda typed: plain if INTERPRETED else intrinsic(typed)


@in_numpy(int)
def index(typing: Any, row: Any) -> Any:
    """A row under 2^31, as an int64 that the compiler knows is not negative, and does not test."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        widened = context.cast(builder, args[0], row, numba.int64)
        return builder.and_(widened, widened.type(0x7FFFFFFF))

    return numba.int64(row), build


def either_way(function: F) -> F:
    """Let kernels call a function that Python calls too, uncompiled.

    If it takes a `Team`, Python shares a giant's steps among the threads, and a kernel passes None.
    """
    return register_jitable(error_model="numpy")(function)


def alone_is(serial: Callable[..., Any]) -> Callable[[F], F]:
    """Let kernels call a function that takes a `Team`. They get `serial`, of the same signature."""

    def decorate(function: F) -> F:
        @functools.wraps(serial)
        def choose(*types: Any) -> Callable[..., Any]:
            return serial

        overload(function, jit_options={"error_model": "numpy"})(choose)
        return function

    return decorate


class _CompileNotice(event.Listener):
    """Says, once, why a first run is slow."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith(PACKAGE):
            self.said = True
            folder = cache_folder()
            logging.getLogger("yt").warning(
                "boundhalo: compiling kernels for this machine, which takes up to a minute. %s",
                f"Later runs reuse them from {folder}."
                if folder
                else "Set NUMBA_CACHE_DIR to a writable folder to keep them.",
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
