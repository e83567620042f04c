"""The steps from a kernel's bytecode to LLVM.

Kernels hold no closures, generators, exceptions, `with` blocks or array expressions, and free no
memory. So Numba's passes for those are left out.
"""

from typing import Any

from numba.core import typed_passes, untyped_passes
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import PassManager
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral

from driftbell.compiler.linking import EntryLibrary, InnerLibrary
from driftbell.compiler.memos import remembering

_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


class _Compiler(CompilerBase):  # type: ignore[misc]
    library: type[InnerLibrary | EntryLibrary]

    def define_pipelines(self) -> list[Any]:
        passes = PassManager("kernel")
        for each in _PASSES:
            passes.add_pass(each, each.name())
        passes.finalize()
        return [passes]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with remembering():
            return super().compile_extra(function)


class InnerCompiler(_Compiler):
    library = InnerLibrary


class EntryCompiler(_Compiler):
    library = EntryLibrary


class SharedKernel(CPUDispatcher):  # type: ignore[misc]
    """One translation serves all callers. Numba would make one for each constant argument."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        return super().get_call_template(list(map(unliteral, arguments)), keywords)
