"""How kernels are compiled. Importing this imports Numba, so only kernel modules do.

Left alone, Numba optimises each part of a kernel and turns it into machine code, only to do both
again for the whole. The libraries here skip that, which shortens the first run. They override
Numba's private methods, so if those are renamed, its own slower way stands.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import register_jitable

from csimaging.core.kernel_cache import cached

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    # NaN and infinity keep their meaning, so that the driver sees divergence.
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}
_NEEDLESS = "InlineClosureLikes", "NopythonRewrites"
"""Numba's passes for closures and for expressions of whole arrays, which kernels do without."""


def kernel(function: Function) -> Function:
    """Compile `function` on first use, free of the GIL, and cache it on disk where possible."""
    return _compiled(function, _KernelLibrary)


def simd_kernel(function: Function) -> Function:
    """A `kernel` that spells out its vectors with `core.simd`, so that LLVM need seek no others."""
    return _compiled(function, _SimdLibrary)


def inline(function: Function) -> Function:
    """Compile a part of a kernel into each of its callers. It may not make or return an array."""
    options = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True, **_OPTIONS}
    register_jitable(pipeline_class=_compiler_into(_PartLibrary), **options)(function)
    return function


@contextmanager
def on_compile(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` the first time that a kernel is compiled instead of found in the cache."""

    class Listener(event.Listener):  # type: ignore[misc]
        told = False

        def on_start(self, _: object) -> None:
            if not self.told:
                self.told = True
                notify()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Optimises only once the parts are linked in."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self._codegen.target_data)


class _SimdLibrary(_KernelLibrary):
    """Also leaves out the vectoriser, which would write each small scalar loop out many times."""

    def _optimize_final_module(self) -> None:
        try:
            passes, builder = self._codegen._module_pass_manager(loop_vectorize=False)
        except (AttributeError, TypeError):  # Numba before 0.62.
            super()._optimize_final_module()
        else:
            passes.run(self._final_module, builder)


class _PartLibrary(_KernelLibrary):
    """Holds a part as it is. With no machine code, there is no place for Numba's environment."""

    codegen = SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _compiled(function: Function, library: type) -> Function:
    compiler = partial(numba.njit, nogil=True, pipeline_class=_compiler_into(library), **_OPTIONS)
    return cast(Function, cached(compiler, function))


def _compiler_into(library: type) -> type:
    class IntoLibrary(Compiler):  # type: ignore[misc]
        def define_pipelines(self) -> Any:
            state = self.state
            state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
            pipelines = super().define_pipelines()
            for pipeline in pipelines:
                pipeline.passes = [it for it in pipeline.passes if it[0].__name__ not in _NEEDLESS]
            return pipelines

    return IntoLibrary
