"""Compile a function that only kernels call, and spare it machine code of its own.

Numba copies a callee into each caller, and optimises and assembles the two together. By default it
first does the same for the callee alone, at every level of a chain of calls. Nothing ever runs that
code, and leaving it out saves a quarter of the first compile.

This leans on how numba builds its libraries. Under a release that has not been tried, callees are
compiled in numba's own way, which is only slower.
"""

from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen, compiler

NEWEST_TRIED = (0, 68)


def _callee_compiler() -> type:
    class CalleeLibrary(codegen.JITCodeLibrary):
        """A callee's code, as it is before the optimiser."""

        def _optimize_final_module(self) -> None:
            """Leave this to the kernel that calls it."""

        def _finalize_final_module(self) -> None:
            """Assemble only the pointers to environments, which numba goes on to fill in."""
            code: Any = self._final_module  # type: ignore[has-type]
            pointers = [value.name for value in code.global_variables if "NumbaEnv" in value.name]
            lines = [f'@"{name}" = common global i8* null' for name in pointers]
            self._final_module = binding.parse_assembly("\n".join(lines))
            super()._finalize_final_module()
            self._final_module = code

    class CalleeCompiler(compiler.Compiler):
        """Numba's passes, into a `CalleeLibrary`."""

        def compile_extra(self, function: Any) -> Any:
            generator = self.state.targetctx.codegen()
            self.state.library = CalleeLibrary(generator, function.__qualname__)
            return super().compile_extra(function)

    return CalleeCompiler


def callee_options() -> dict[str, Any]:
    """Options of `numba.njit` for a function that Python never calls."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    if numba.version_info.short <= NEWEST_TRIED:
        options["pipeline_class"] = _callee_compiler()
    return options
