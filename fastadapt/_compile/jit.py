"""The decorators that make kernels. The annotations of a kernel are its one signature."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import TypeVar, cast

from llvmlite import binding as llvm
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.codegen import CodeLibrary
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.typing import Signature
from numba.core.typing.templates import AbstractTemplate

from . import linker
from .building import BITCODE, Product, build, needed_symbols
from .callbacks import emit_call
from .declarations import Declaration, Linkage
from .entries import caller
from .lowering import Lowered
from .slots import Slot, code_in, named_slot

Function = TypeVar("Function", bound=Callable[..., object])


class Kernel(Declaration):
    """Python and compiled code can call it.

    Numba would copy a callee into each caller and optimise it again there, at every level of the call tree.
    Here a caller needs only the signature, so that each kernel is compiled once, in any order.
    """

    def __init__(self, function: Callable[..., object], linkage: Linkage) -> None:
        super().__init__(function, linkage)
        self.__name__, self.__module__ = function.__name__, function.__module__

    def __reduce__(self) -> str:
        return self.__name__  # by reference

    @functools.cached_property
    def _caller(self) -> Callable[..., object]:
        return caller(self.signature, linker.entry_of(self))

    def __call__(self, *arguments: object) -> object:
        linker.entry_of(self)  # with all that has been wished for
        return self._caller(*arguments)

    def _emit(
        self, context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        kind = context.call_conv.get_function_type(signature.return_type, signature.args)
        library = context.active_code_library
        if not isinstance(library, Lowered):
            link_into(library, self)
        elif self.linkage is Linkage.INLINE:
            library.inlined[self] = None
        elif self.linkage is Linkage.LATE:
            code = code_in(context, builder, named_slot(builder, self.symbol), kind)
            return emit_call(context, builder, code, signature, values)
        function = cgutils.get_or_insert_function(builder.module, kind, self.symbol)
        return emit_call(context, builder, function, signature, values)

    @functools.cached_property
    def _numba_type_(self) -> types.Type:
        template = type("Call", (AbstractTemplate,), {"key": self, "generic": lambda *_: self.signature})
        cpu_target.target_context.insert_func_defn([(self._emit, self, self.signature.args)])
        return types.Function(template)


def kernel(function: Function) -> Function:
    """As ``@njit(nogil=True, cache=True)``."""
    return cast(Function, Kernel(function, Linkage.EARLY))


def rare(function: Function) -> Function:
    """A kernel that many runs never reach. It is compiled, with its callees, when one first does."""
    return cast(Function, Kernel(function, Linkage.LATE))


def inlined(function: Function) -> Function:
    """A kernel that is copied into its callers: one so short that a call would cost more than its body."""
    return cast(Function, Kernel(function, Linkage.INLINE))


def inlined_as(function: Function, name: str, takes: Sequence[object], gives: object) -> Function:
    """`inlined`, for a lambda, which has neither a name nor annotations. A kernel stays as it is."""
    if isinstance(function, Kernel):
        return function
    function.__name__ = function.__qualname__ = name
    function.__annotations__ = dict(zip(inspect.signature(function).parameters, takes, strict=True)) | {
        "return": gives
    }
    return inlined(function)


def as_kernel(function: Callable[..., object]) -> Kernel:
    """What the decorators return, which they tell mypy is the function itself."""
    return cast(Kernel, function)


def wish_for(*functions: Callable[..., object]) -> None:
    """Have these kernels compiled along with the next that is called."""
    for function in functions:
        linker.wish(as_kernel(function))


@functools.cache
def _library_of(inner: Kernel) -> CodeLibrary:
    module = llvm.parse_bitcode(build(Product(inner, BITCODE)))
    module.get_function(inner.symbol).linkage = "linkonce_odr"
    linker.resolve(needed_symbols(module))
    library = cpu_target.target_context.codegen().create_library(inner.symbol)
    library._shared_module, library._finalized = module, True
    return library


def link_into(library: CodeLibrary, function: Callable[..., object]) -> tuple[str, Signature]:
    """Make a kernel callable from other machine code. Returns the name to call, and its signature."""
    callee = as_kernel(function)
    if callee.linkage is Linkage.INLINE:
        library.add_linking_library(_library_of(callee))
    else:
        linker.link(callee)
    return callee.symbol, callee.signature


def native_slot(compiled: CompileResult) -> Slot:
    """For the machine code of a numba compile result."""
    return Slot(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
