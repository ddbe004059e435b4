"""How kernels are compiled.

Kernels release the GIL and run on the threads of a `Team`. Numba's own ``parallel=True`` is not
used: it compiles several times slower, cannot be interrupted, and orders sums by thread count.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import intrinsic, overload, register_jitable

from .cache import keep_compiled
from .compilers import compiler_options

F = TypeVar("F", bound=Callable[..., Any])
INTERPRETED = bool(numba.config.DISABLE_JIT)  # NUMBA_DISABLE_JIT=1, for debugging
_CALLEE = compiler_options(is_callee=True)

# Casts inside kernels. Numba compiles a helper again for each type that it is called with, so
# indices are widened first. The aliases tell mypy that the results serve as int and float.
wide: Callable[[Any], int] = np.int64  # type: ignore[assignment]
single: Callable[[Any], Any] = np.float32
# An unsigned index skips numba's test for a negative one. Without the compiler it is a plain int,
# because NumPy 1 turns the sum of an unsigned and a signed integer into a float.
unsigned: Callable[[Any], Any] = int if INTERPRETED else np.uintp


def _compile(function: F, **options: Any) -> F:
    options |= compiler_options(is_callee=False)
    compiled = numba.njit(function, **options)
    if not INTERPRETED:
        keep_compiled(compiled)
    return compiled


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
    return numba.njit(function, _nrt=False, **_CALLEE)


def allocating_helper(function: F) -> F:
    """Compile a `kernel` that only other kernels call."""
    return numba.njit(function, _nrt=True, **_CALLEE)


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
    return register_jitable(**_CALLEE)(function)


def alone_is(serial: Callable[..., Any]) -> Callable[[F], F]:
    """Let kernels call a function that takes a `Team`. They get `serial`, of the same signature."""

    def decorate(function: F) -> F:
        @functools.wraps(serial)
        def choose(*types: Any) -> Callable[..., Any]:
            return serial

        overload(function, jit_options=_CALLEE)(choose)
        return function

    return decorate
