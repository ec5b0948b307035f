"""What must be known about the user's compiled functions, and that numba's manual gives no way to ask.

Both back ends ask here, and nothing else outside `linked` uses numba's internals. If a release of numba has
changed what a question relies on, the question gets a cautious answer. That may cost a proof, or some time,
but the run goes on.
"""

import functools
import re
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.extending import intrinsic

from .emitting import Signature

Question = TypeVar("Question", bound=Callable[..., object])

_REMARKS = re.compile(
    r"^(;|attributes |source_filename|!|@.*(missing Environment|\.const\.pickle|NumbaEnv\S* = common)).*\n",
    re.M,
)
_ANNOTATIONS = re.compile(r" #\d+|,? ![\w.]+ !\d+| +; preds = .*")
_NAMES = re.compile(r'[@$%]("[^"]*"|[-\w$.]+)|^[-\w$.]+(?=:)', re.M)


def _or_else(cautious: Callable[..., object]) -> Callable[[Question], Question]:
    def decorate(question: Question) -> Question:
        @functools.wraps(question)
        def ask(*arguments: object) -> object:
            try:
                return question(*arguments)
            except (numba.NumbaError, MemoryError):  # these come from the user's function
                raise
            except Exception:
                return cautious(*arguments)

        return cast(Question, ask)

    return decorate


def is_cfunc(value: object) -> bool:
    return type(value).__name__ == "CFunc" and type(value).__module__.startswith("numba.")


def is_ufunc(value: object) -> bool:
    """Whether ``numba.vectorize`` made it."""
    return type(value).__name__ == "DUFunc" and type(value).__module__.startswith("numba.")


@_or_else(lambda compiled: {})
def options_of(compiled: Any) -> dict[str, object]:
    """Those that the decorator of a jitted function or a cfunc was given."""
    options = (compiled._compiler if is_cfunc(compiled) else compiled).targetoptions
    return {name: value for name, value in options.items() if name != "nopython"}


@_or_else(lambda ufunc: None)
def scalar_function(ufunc: Any) -> Any:
    """What a ufunc applies to each entry. It has `py_func`. None if unknown."""
    return ufunc._dispatcher


@_or_else(lambda compiled: None)
def declared_types(compiled: Any) -> tuple[list[types.Type], list[Signature]] | None:
    """Those declared for the locals of a jitted function or a ufunc, and its declared signatures."""
    function = compiled._dispatcher if is_ufunc(compiled) else compiled
    is_declared = compiled._frozen if is_ufunc(compiled) else not compiled._can_compile
    versions = function.overloads.values() if is_declared else ()
    return list(function.locals.values()), [version.signature for version in versions]


@_or_else(lambda value: None)
def jitclass_members(value: Any) -> tuple[list[str], dict[str, Any], dict[str, Any]] | None:
    """The fields, the methods and the getters of properties, of a jitclass or its instance; else None."""
    kind = getattr(getattr(type(value), "_numba_type_", value), "class_type", None)
    if not isinstance(kind, types.ClassType):
        return None
    return list(kind.struct), kind.jit_methods, {name: pair["get"] for name, pair in kind.jit_props.items()}


def _type_as_global(value: object) -> Any:
    from numba.core.registry import cpu_target

    try:
        return cpu_target.typing_context.resolve_value_type(value)
    except (ValueError, numba.NumbaError):
        return None


@_or_else(lambda function: False)
def is_known_to_numba(function: object) -> bool:
    from numba.core.registry import cpu_target

    if _type_as_global(function) is None:
        cpu_target.target_context.refresh()  # numba then takes in what has been registered with it
    return _type_as_global(function) is not None


@_or_else(lambda function: None)
def implementations(function: object) -> list[Any] | None:
    """The jitted functions that numba runs in place of a plain one, by ``overload``. None if unknown."""
    templates = [] if (kind := _type_as_global(function)) is None else kind.templates
    return [made for template in templates for made, _ in template._impl_cache.values() if made]


@_or_else(lambda dispatcher: True)
def is_parallel(dispatcher: Any) -> bool:
    """Whether it, or anything that it calls, starts numba's own threads."""
    return any(
        version.reload_init or "numba_parallel_for" in str(version.library._final_module)
        for version in dispatcher.overloads.values()
    )


@_or_else(lambda dispatcher: object())
def generation(dispatcher: Any) -> object:
    """Something that stays the same until the function is recompiled."""
    return next((version.library for version in dispatcher.overloads.values()), None)


@_or_else(lambda dispatcher: True)
def has_code(dispatcher: Any) -> bool:
    return bool(dispatcher.overloads)


@_or_else(lambda dispatcher: True)
def may_load_old_code(dispatcher: Any) -> bool:
    return dispatcher._cache.cache_path is not None


@_or_else(lambda function: "")
def cache_folder(function: Callable[..., object]) -> str:
    """Where numba would keep a plain function's code; or nothing."""
    return numba.njit(cache=True)(function).stats.cache_path


def _signature_by_a_call(dispatcher: Any, takes: tuple[types.Type, ...]) -> Signature:
    """It may say that the function takes these very types, where numba would have to convert them."""
    returned = []

    @intrinsic
    def note(typing: object, value: types.Type) -> object:
        returned.append(types.unliteral(value))
        return types.none(value), lambda *_: None

    numba.njit(types.none(types.Tuple(takes)))(lambda arguments: note(dispatcher(*arguments)))
    return returned[-1](*takes)


@_or_else(_signature_by_a_call)
def call_signature(dispatcher: Any, takes: tuple[types.Type, ...]) -> Signature | None:
    """Compile for these arguments, and give the signature that serves them; None if no declared one does."""
    template, _, folded, _ = dispatcher.get_call_template(takes, {})
    return dispatcher.typingctx.resolve_overload(template.key, template.cases, folded, {})


def _code(library: Any) -> str:
    """Its LLVM code, without the names and remarks that differ from one compilation to the next."""
    text = _ANNOTATIONS.sub("", _REMARKS.sub("", str(library._get_module_for_linking())))
    numbers: dict[str, int] = {}
    return _NAMES.sub(lambda name: f"@{numbers.setdefault(name[0].lstrip('%'), len(numbers))}", text).strip()


def _cfunc_compiles_otherwise(function: Any) -> bool:
    decorator = numba.cfunc(function._sig, locals=function._compiler.locals, **options_of(function))
    return _code(decorator(function.__wrapped__)._library) != _code(function._library)


def _dispatcher_compiles_otherwise(function: Any) -> bool:
    twin = type(function)(
        function.py_func, locals=function.locals, targetoptions=dict(function.targetoptions)
    )
    is_declared = not getattr(function, "_can_compile", True)
    for version in list(function.overloads.values()):
        if not version.objectmode:
            twin.compile(version.signature if is_declared else version.signature.args)
            if _code(list(twin.overloads.values())[-1].library) != _code(version.library):
                return True
    return False


@_or_else(lambda compiled: None)
def compiles_otherwise(compiled: Any) -> bool | None:
    """Whether compiling its source now gives other code than it has. None if unknown."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            compare = _cfunc_compiles_otherwise if is_cfunc(compiled) else _dispatcher_compiles_otherwise
            return compare(compiled)
    except numba.NumbaError:  # the source no longer compiles
        return True
