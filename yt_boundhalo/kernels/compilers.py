"""Spare numba the work of a first compile that gains nothing.

- Numba copies a callee into each caller, and optimises and assembles the two together. By default
  it first does the same for the callee alone, at every level of a chain of calls. Nothing ever
  runs that code.
- Numba makes millions of objects, which Python's garbage collector would go through many times.

This leans on how numba builds its libraries. Under a release that has not been tried, all is
compiled in numba's own way, which is only slower.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen, compiler

from ..base.garbage import collecting_seldom

NEWEST_TRIED = (0, 68)  # the last release of numba with which these shortcuts were tested


@functools.cache
def _compilers() -> tuple[type, type]:
    """Two classes of compiler: for a kernel, and for a callee that only compiled code calls."""

    class CalleeLibrary(codegen.JITCodeLibrary):
        """A callee's code, as it is before the optimiser."""

        def _optimize_final_module(self) -> None:
            """Do nothing: the callee is optimised as a part of each kernel that calls it."""

        def _finalize_final_module(self) -> None:
            """Assemble only the pointers to environments, which numba goes on to fill in."""
            code: binding.ModuleRef = self._final_module  # type: ignore[has-type]
            pointers = [value.name for value in code.global_variables if "NumbaEnv" in value.name]
            lines = [f'@"{name}" = common global i8* null' for name in pointers]
            self._final_module = binding.parse_assembly("\n".join(lines))
            super()._finalize_final_module()
            self._final_module = code

    class KernelCompiler(compiler.Compiler):
        """Numba's passes, with little collecting of garbage."""

        def compile_extra(self, function: Callable[..., Any]) -> compiler.CompileResult:
            with collecting_seldom():
                return super().compile_extra(function)

    class CalleeCompiler(KernelCompiler):
        """A `KernelCompiler` that puts its code into a `CalleeLibrary`."""

        def compile_extra(self, function: Callable[..., Any]) -> compiler.CompileResult:
            generator = self.state.targetctx.codegen()
            self.state.library = CalleeLibrary(generator, function.__qualname__)
            return super().compile_extra(function)

    return KernelCompiler, CalleeCompiler


def is_tried() -> bool:
    """Whether numba is no newer than the release with which our shortcuts were last tested."""
    return numba.version_info.short <= NEWEST_TRIED


def compiler_options(is_callee: bool) -> dict[str, Any]:
    """The options of `numba.njit` for a kernel, or if `is_callee`, for a helper."""
    options: dict[str, Any] = {"no_cfunc_wrapper": True, "error_model": "numpy"}
    options |= {"no_cpython_wrapper": True} if is_callee else {"nogil": True}
    if is_tried():
        options["pipeline_class"] = _compilers()[is_callee]
    return options
