"""How kernels are compiled.

A *kernel* is a compiled function that Python can call. A *helper* is a compiled function that only
other compiled code can call.

Kernels release the GIL and run on the threads of a `Team`. Numba's own ``parallel=True`` is not
used: it is slow to compile, cannot be interrupted, and makes sums depend on the thread count.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite.ir import IRBuilder, Value
from numba.core.base import BaseContext
from numba.core.types import Type
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, overload, register_jitable

from .cache import keep_compiled
from .compilers import compiler_options

F = TypeVar("F", bound=Callable[..., Any])
# What an intrinsic's definition returns: its signature, and the function that writes its LLVM code.
Typed = tuple[Signature, Callable[..., Any]]
Args = Sequence[Value]  # an intrinsic's arguments, as that function gets them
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
    """Compile a function for Python to call, and keep its machine code in our cache."""
    options |= compiler_options(is_callee=False)
    compiled = numba.njit(function, **options)
    if not INTERPRETED:
        keep_compiled(compiled)
    return compiled


def kernel(function: F) -> F:
    """Compile a function that Python can call, and that may allocate arrays."""
    return _compile(function)


def bare_kernel(function: F) -> F:
    """Compile a function that Python can call, and that allocates no arrays.

    It keeps no reference counts, whose atomic updates stall threads that share an array.
    """
    return _compile(function, _nrt=False)


def helper(function: F) -> F:
    """Compile a function that only compiled code can call, and that allocates no arrays.

    It must not return an array: its caller would release a reference that was never counted.
    """
    return numba.njit(function, _nrt=False, **_CALLEE)


def allocating_helper(function: F) -> F:
    """Compile a function that only compiled code can call, and that may allocate arrays."""
    return numba.njit(function, _nrt=True, **_CALLEE)


def in_numpy(plain: Callable[..., Any]) -> Callable[[Any], Any]:
    """A decorator that makes an *intrinsic*: an operation that is written as LLVM code.

    The decorated function runs while numba compiles a caller. It takes numba's typing context and
    the types of the arguments, and returns `Typed`, or None to refuse those types. A kernel calls
    the intrinsic with values, and leaves out the context.

    Parameters
    ----------
    plain
        Does the same in Python. It replaces the intrinsic in a run without the compiler.
    """
    return lambda typed: plain if INTERPRETED else intrinsic(typed)


@in_numpy(int)
def index(typing: Context, row: Type) -> Typed:
    """Cast a row from 0 to 2^31 - 1 to an int64 that the compiler knows is not negative.

    Indexing with the result skips numba's test for a negative index. Unlike the result of
    `unsigned`, it can be mixed with signed integers.
    """

    def build(context: BaseContext, builder: IRBuilder, signature: Signature, args: Args) -> Value:
        widened = context.cast(builder, args[0], row, numba.int64)
        return builder.and_(widened, widened.type(0x7FFFFFFF))

    return numba.int64(row), build


def either_way(function: F) -> F:
    """Let both Python and kernels call a function. It is compiled only as a part of kernels.

    Such a function may take a `Team`. Python passes its team, so that the threads share the steps
    of one large job. A kernel passes None.
    """
    return register_jitable(**_CALLEE)(function)


def alone_is(serial: Callable[..., Any]) -> Callable[[F], F]:
    """A decorator that lets kernels call a Python function that shares its work among a `Team`.

    Parameters
    ----------
    serial
        What kernels run in its place. It has the same signature, and works on a single thread.
    """

    def decorate(function: F) -> F:
        @functools.wraps(serial)
        def choose(*types: Type) -> Callable[..., Any]:
            return serial

        overload(function, jit_options=_CALLEE)(choose)
        return function

    return decorate
