"""numba's compiler, less the passes that this package's own kernel functions have no use for.

They allocate nothing, count no references and need no literal types. Users' functions get all the passes.
"""

import functools
import types
from collections.abc import Callable

from numba.core.compiler import Compiler, CompilerBase, DefaultPassBuilder, StateDict
from numba.core.compiler_machinery import CompilerPass, PassManager
from numba.core.typed_passes import NativeLowering

from mavp_gym.compiled.backend.inference import RememberingContext
from mavp_gym.compiled.backend.lowering import ShortLower

SKIPPED = {
    "AnnotateTypes",
    "FindLiterallyCalls",
    "IRLegalization",  # which ends each variable's life with a store
    "InlineClosureLikes",
    "InlineInlinables",
    "InlineOverloads",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NopythonRewrites",  # of array expressions
    "WithLifting",
}


_remembering = functools.cache(RememberingContext)


class _ShortLowering(NativeLowering):
    lowering_class = ShortLower


class _Passes(PassManager):
    def _runPass(self, index: int, step: CompilerPass, state: StateDict) -> None:
        """Without numba's log, for which it spells out every record's type at every pass."""
        if isinstance(step, NativeLowering):
            step = _ShortLowering()
        step.analysis = self._analysis
        step.run_pass(state)


class _ShortPipeline(CompilerBase):
    def define_pipelines(self) -> list[PassManager]:
        self.state.typingctx = _remembering(self.state.typingctx)
        usual = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes = _Passes("nopython")
        passes.passes = [entry for entry in usual.passes if entry[0].__name__ not in SKIPPED]
        passes.finalize()
        return [passes]


def pipeline_for(function: Callable[..., object]) -> type[CompilerBase]:
    """The compiler that suits a `function`."""
    code = function.__code__
    nested = any(isinstance(constant, types.CodeType) for constant in code.co_consts)
    plain = not (nested or code.co_exceptiontable)
    return _ShortPipeline if str(function.__module__).startswith("mavp_gym.") and plain else Compiler
