"""Kernels as the linker makes them, and how their code calls other code.

Numba would copy a callee into each caller and optimise it again there, at every level of the call tree. Here
a caller needs only the signature, so that each kernel is compiled once, in any order.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import CodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate

from ..declarations import Declaration, Linkage
from ..emitting import WORD, Context, EmitBody, Signature, Values
from ..slots import Slot
from . import cache, fields, linker  # noqa: F401  # `fields` registers itself with numba
from .building import BITCODE, OBJECT, Product, build, needed_symbols, stored
from .calls import call_or_nan as call_or_nan
from .calls import call_python as call_python
from .calls import code_in, emit_call, function_type
from .crew import compile_together
from .entries import caller
from .lowering import Lowered

_numbers = itertools.count()


class Kernel(Declaration):
    @property
    def is_compiled(self) -> bool:
        return bool(self.slot.code)

    @functools.cached_property
    def _caller(self) -> Callable[..., object]:
        return caller(self.signature, linker.ENTRIES[self])

    def __call__(self, *arguments: object) -> object:
        if linker.WISHES or not self.slot.code:
            linker.link(self)
        return self._caller(*arguments)

    def wish(self) -> Slot:
        """Have it linked along with the next kernel that is called. A rare one waits for its own call."""
        if not self.slot.code and self.linkage is not Linkage.LATE:
            linker.WISHES.append(self)
        return self.slot

    def fill_slot(self) -> None:
        linker.link(self)

    def _emit(
        self, context: Context, builder: ir.IRBuilder, signature: Signature, values: Values
    ) -> ir.Value:
        library = context.active_code_library
        if not isinstance(library, Lowered):
            _link_into(library, self)
        elif self.linkage is Linkage.INLINE:
            library.inlined[self] = None
        elif self.linkage is Linkage.LATE:
            name = self.symbol + linker.SLOT
            slot = builder.module.globals.get(name) or ir.GlobalVariable(builder.module, WORD, name)
            return emit_call(context, builder, code_in(context, builder, slot, signature), signature, values)
        function = cgutils.get_or_insert_function(builder.module, function_type(signature), self.symbol)
        return emit_call(context, builder, function, signature, values)

    @functools.cached_property
    def _numba_type_(self) -> types.Type:
        template = type("Call", (AbstractTemplate,), {"key": self, "generic": lambda *_: self.signature})
        cpu_target.target_context.insert_func_defn([(self._emit, self, self.signature.args)])
        return types.Function(template)


def compile_kernels(kernels: list[Any]) -> str:
    """Fill the cache with these kernels. Returns where it lies."""
    if not cache.is_writable_as_asked() and any(stored(Product(one, OBJECT)) is None for one in kernels):
        raise PermissionError("the cache cannot be written; set NUMBA_CACHE_DIR to a folder that can")
    compile_together(kernels)
    return cache.first_folder()


@functools.cache
def _library_of(inner: Kernel) -> CodeLibrary:
    module = llvm.parse_bitcode(build(Product(inner, BITCODE)))
    module.get_function(inner.symbol).linkage = "linkonce_odr"
    linker.resolve(needed_symbols(module))
    library = cpu_target.target_context.codegen().create_library(inner.symbol)
    library._shared_module, library._finalized = module, True
    return library


def _link_into(library: CodeLibrary, kernel: Kernel) -> None:
    """Make a kernel's symbol known to code that is no kernel."""
    if kernel.linkage is Linkage.INLINE:
        library.add_linking_library(_library_of(kernel))
    else:
        linker.link(kernel)


def slot_of_compiled(dispatcher: Any, signature: Signature) -> Slot:
    """For one version of an ``@njit`` function."""
    version = dispatcher.overloads[signature.args]
    slot = Slot(version.library.get_pointer_to_function(version.fndesc.llvm_func_name))
    slot.owner = dispatcher
    return slot


def slot_of_source(function: Callable[..., object], signature: Signature) -> Slot:
    """Compile a function that only kernels will call."""
    dispatcher = numba.njit(signature, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)
    return slot_of_compiled(dispatcher, signature)


@global_compiler_lock
def slot_of_emitted(emit_body: EmitBody, signature: Signature) -> Slot:
    """Compile a function that is written in LLVM code. Numba keeps it for the life of the process."""
    context, name = cpu_target.target_context, f"fastadapt.emitted{next(_numbers)}"
    library, module = context.codegen().create_library(name), context.create_module(name)
    builder = ir.IRBuilder(ir.Function(module, function_type(signature), name).append_basic_block())

    def call(kernel: Kernel, values: Values) -> ir.Value:
        _link_into(library, kernel)
        callee = cgutils.get_or_insert_function(module, function_type(kernel.signature), kernel.symbol)
        gives, takes = kernel.signature.return_type, kernel.signature.args
        return context.call_conv.call_function(builder, callee, gives, takes, values)[1]

    result = emit_body(builder, context.call_conv.get_arguments(builder.function), call)
    context.call_conv.return_value(builder, result)
    library.add_ir_module(module)
    library.finalize()
    return Slot(library.get_pointer_to_function(name))
