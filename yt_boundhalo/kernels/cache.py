"""Where compiled kernels are kept, and how a later process loads them."""

import contextlib
import functools
import getpass
import hashlib
import inspect
import logging
import os
import pickle
import re
import tempfile
import time
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core.base import BaseContext
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.codegen import get_host_cpu_features
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys
from numba.core.types import Type

from ..version import IMPORTED_AT
from .compilers import is_tried

PACKAGE = __name__.partition(".")[0]
# Numba's settings that change the machine code.
_SETTINGS = ("CPU_NAME", "CPU_FEATURES", "BOUNDSCHECK", "OPT")
# What a full disk raises, or a cache file that a crash has cut short.
_CACHE_ERRORS = (OSError, EOFError, pickle.UnpicklingError)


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
                with tempfile.TemporaryFile(dir=folder) as probe:
                    probe.write(bytes(1 << 16))  # even a full disk would take an empty file
                return folder
    return None


@functools.cache
def _reachable(path: Path) -> frozenset[Path]:
    """A source file and all that it imports, at any depth, of the modules that kernels use."""
    found = {path}
    package = Path(__file__).parents[1]
    for dots, name in re.findall(r"^from (\.+)([\w.]+) import", path.read_text("utf-8"), re.M):
        other = path.parents[len(dots) - 1].joinpath(*name.split(".")).with_suffix(".py")
        if (
            other.relative_to(package)
            .as_posix()
            .startswith(("kernels", "method", "base/particles"))
        ):
            found |= _reachable(other)
    return frozenset(found)


@functools.cache
def _fingerprint(file: str) -> str:
    """A hash of all the code and constants that a file's kernels can contain. It names a folder.

    Numba checks only the file that defines a kernel, and would keep stale copies of its callees.
    The hash covers the kind of processor, since numba does not lock a folder that machines share.
    It also covers numba's settings for debugging, which numba ignores once a kernel is cached.
    """
    processor = binding.get_host_cpu_name(), get_host_cpu_features()
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    digest = hashlib.sha256(f"{numba.__version__} {processor} {settings}".encode())
    for path in sorted(_reachable(Path(file))):
        digest.update(path.read_bytes())
        # If the file was replaced after our import, this process may still run its old code.
        # It then gets a folder of its own, so that the old code is not cached as the new.
        if IMPORTED_AT < path.stat().st_ctime <= time.time():
            digest.update(str(IMPORTED_AT).encode())
    return digest.hexdigest()[:16]


@functools.cache
def _explain_the_wait() -> None:
    """Say, once, why a first run is slow."""
    folder = cache_folder()
    logging.getLogger("yt").warning(
        "boundhalo: compiling kernels for this machine, which takes a minute or so. %s",
        f"Later runs reuse them from {folder}."
        if folder
        else "Set NUMBA_CACHE_DIR to a writable folder to keep them.",
    )


@functools.cache
def _explain_the_loss() -> None:
    """Say, once, why later runs will be slow too."""
    logging.getLogger("yt").warning(
        "boundhalo: the compiled kernels cannot be kept in %s, which may be full. This run goes "
        "on. Set NUMBA_CACHE_DIR to another folder, or each run will compile them again.",
        cache_folder(),
    )


class _LazyLoader(CompileResultCacheImpl):
    """Loads a kernel's machine code, and leaves its LLVM code unread until a caller is compiled.

    Numba caches both, and would spend most of a load on the LLVM code. It needs that code only to
    copy the kernel into a new caller, which no run after the first does.
    """

    def rebuild(self, context: BaseContext, payload: tuple[Any, ...]) -> CompileResult:
        (name, kind, (machine_code, llvm_code)), function, *rest = payload
        # Numba looks for the entry in the machine code only if the LLVM code defines that name.
        entry = function.llvm_cpython_wrapper_name
        stand_in = binding.parse_assembly(f'define void @"{entry}"() {{ ret void }}').as_bitcode()
        found = super().rebuild(context, ((name, kind, (machine_code, stand_in)), function, *rest))
        read_llvm_code = functools.partial(binding.parse_bitcode, llvm_code)
        found.library._get_module_for_linking = functools.cache(read_llvm_code)
        return found


class _Cache(FunctionCache):
    """Numba's cache, without its slow import of the whole compiler.

    A kernel that is only loaded needs just the runtime that manages its arrays. A cache that
    cannot be read or written costs time, and never the run.
    """

    _impl_class = _LazyLoader if is_tried() else CompileResultCacheImpl

    def load_overload(
        self, signature: tuple[Type, ...], context: BaseContext
    ) -> CompileResult | None:
        try:
            rtsys.initialize(context)
            found = self._load_overload(signature, context)
        except AttributeError:
            found = super().load_overload(signature, context)
        except _CACHE_ERRORS:
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        if found is None:
            _explain_the_wait()
        return found

    def save_overload(self, signature: tuple[Type, ...], compiled: CompileResult) -> None:
        try:
            super().save_overload(signature, compiled)
        except _CACHE_ERRORS:
            _explain_the_loss()


def keep_compiled(kernel: Dispatcher) -> None:
    """Make a numba function keep its machine code in `cache_folder`, if any folder is writable."""
    folder = cache_folder()
    if folder is None:
        _explain_the_wait()
        return
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder / _fingerprint(inspect.getfile(kernel.py_func)))
    try:
        kernel._cache = _Cache(kernel.py_func)
    finally:
        numba.config.CACHE_DIR = before


def awaits_caching(kernel: Dispatcher) -> bool:
    """Whether a kernel can be cached, but no process has yet compiled it into the cache."""
    if numba.config.DISABLE_JIT or kernel.signatures or cache_folder() is None:
        return False
    return not any(Path(kernel.stats.cache_path).glob(f"*.{kernel.__name__}-*.nbc"))
