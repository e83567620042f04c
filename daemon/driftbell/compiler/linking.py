"""Has LLVM optimise a kernel once, in the entry kernel that it ends up in.

Left to itself, Numba optimises each kernel with all that it calls and makes machine code of it,
and does all that again in each caller. Here an inner kernel is only translated and simplified,
and an entry kernel links all that it reaches.
"""

from typing import Any

from llvmlite import binding  # type: ignore[import-untyped]
from numba.core.codegen import JITCodeLibrary

_MOST_INLINED_LINES = 300


class _NotLoaded:
    """Stands in for the code generator, which would look for the kernel among loaded code."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, _name: str, _env: object) -> None:
        pass


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Numba also sets up its passes for each mere declaration."""
        module.data_layout = self._codegen._data_layout
        for function in _defined(module):
            passes, builder = self._codegen._function_pass_manager()
            passes.run(function, builder)


class EntryLibrary(_Library):
    def _optimize_final_module(self) -> None:
        """Without Numba's first round, which serves reference counting."""
        for function in _defined(self._final_module):
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = "internal"  # so LLVM may rely on its body, and change its form
                # Or all would end up in one function, which takes much longer to compile.
                is_large = str(function).count("\n") > _MOST_INLINED_LINES
                if is_large and b"alwaysinline" not in b" ".join(function.attributes):
                    function.add_function_attribute("noinline")
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class InnerLibrary(_Library):
    @property
    def codegen(self) -> _NotLoaded:
        return _NotLoaded(self._codegen)

    def finalize(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, _name: str) -> int:
        self._ensure_finalized()
        return 0

    def _get_module_for_linking(self) -> Any:
        """With all that it reaches. Only a caller that is no inner kernel asks for this."""
        # The linker drops what nothing calls yet, so callers come before what they call.
        own, *reached = map(JITCodeLibrary._get_module_for_linking, reversed(_reach(self, {})))
        whole = own.clone()
        for module in reached:
            whole.link_in(module, preserve=True)
        return whole


def _reach(library: Any, found: dict[Any, None]) -> dict[Any, None]:
    """Adds a library after those that it calls."""
    if library not in found:
        for called in library._linking_libraries if isinstance(library, InnerLibrary) else ():
            _reach(called, found)
        found[library] = None
    return found


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]
