"""What keeps the kernel quick to compile and to call.

The kernel allocates nothing, so it runs without Numba's reference counts, and it hands its state
from function to function as one pointer, where Numba would copy a hundred words.
"""

from __future__ import annotations

import gc
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils, types
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, models, register_model

from emulation.jit import compiled

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def entry(function: F) -> F:
    """Compile and cache a function that Python calls."""
    dispatcher: F = compiled(function, **_OPTIONS)
    return dispatcher


def inner(function: F, inline: str = "never") -> F:
    """Compile a function into the entries that call it, once for integers of every kind."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "inline": inline}
    dispatcher = numba.njit(**options)(function)
    resolve = dispatcher.get_call_template

    def resolve_widened(arguments: Any, keywords: Any) -> Any:
        widened = [
            types.int64 if isinstance(each, types.Integer) else types.unliteral(each) for each in arguments
        ]
        return resolve(tuple(widened), keywords)

    dispatcher.get_call_template = resolve_widened
    return cast(F, dispatcher)


def inlined(function: F) -> F:
    """For a function with one caller and many callees, all of which Numba would compile again for it."""
    return inner(function, inline="always")


def load(function: Any, *idle_arguments: Any) -> float:
    """Make an entry ready, by a call that does nothing. Returns the seconds taken if it was compiled."""
    if function.signatures:
        return 0.0
    started, collecting = time.perf_counter(), gc.isenabled()
    # Numba makes a great many objects here, and nearly all of them stay alive.
    gc.disable()
    try:
        function(*idle_arguments)
    finally:
        if collecting:
            gc.enable()
    return time.perf_counter() - started if function.stats.cache_misses else 0.0


class _Reference(types.Type):
    """A pointer to a named tuple, with the tuple's attributes."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target.instance_class.__name__})")

    @property
    def key(self) -> Any:
        return self.target


register_model(_Reference)(models.OpaqueModel)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:  # type: ignore[override]
        return reference.target[reference.target.fields.index(name)]


@lower_getattr_generic(_Reference)
def _load_attribute(context: Any, builder: Any, reference: _Reference, value: Any, name: str) -> Any:
    pointer = builder.bitcast(value, context.get_value_type(reference.target).as_pointer())
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, reference.target.fields.index(name)))


@intrinsic
def _reference(typing_context: Any, target: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), cgutils.voidptr_t)

    return _Reference(target)(target), build


by_reference = cast("Callable[[Any], Any]", _reference)
"""Stand in for a named tuple until the calling function returns."""
