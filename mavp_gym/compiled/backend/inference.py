"""Type inference that remembers its answers. numba works each out anew, for every statement and several times over."""

import functools
from collections.abc import Sequence
from typing import Any

from numba.core import types
from numba.core.typing import Context, Signature, signature


def is_number(kind: types.Type) -> bool:
    return isinstance(kind, types.Integer | types.Float | types.Boolean)


def is_min_or_max(callee: types.Type, arguments: Sequence[types.Type]) -> bool:
    """Of several numbers. `lowering` writes these out, where numba would compile a function for each mix of types."""
    named = isinstance(callee, types.Function) and callee.typing_key in (min, max)
    return named and len(arguments) > 1 and all(map(is_number, arguments))


@functools.cache
def resolve_call(context: Context, callee: types.Type, arguments: tuple[types.Type, ...]) -> Signature | None:
    """The signature with which the `callee` takes `arguments` of these types."""
    if is_min_or_max(callee, arguments):
        general = [types.unliteral(each) for each in arguments]
        return signature(context.unify_types(*general), *general)
    return context.resolve_function_type(callee, arguments, {})


class RememberingContext:
    """It stands in for numba's typing `context`. The methods have numba's names."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.resolve_getattr = functools.cache(context.resolve_getattr)
        self.resolve_setattr = functools.cache(context.resolve_setattr)
        self.resolve_setitem = functools.cache(context.resolve_setitem)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(
        self, func: object, args: Sequence[types.Type], kws: dict[str, types.Type]
    ) -> Signature | None:
        if kws or not isinstance(func, types.Function | types.Dispatcher):
            return self._context.resolve_function_type(func, args, kws)
        return resolve_call(self._context, func, tuple(args))
