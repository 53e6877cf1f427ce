"""The methods that the contracts gained after their first release, such as `fits_files`.

A plugin that was written before then may use such a name for something else. So a member counts as
the hook only if it requires the same number of arguments. Otherwise the default applies.
"""

import inspect
import warnings
from collections.abc import Callable
from typing import Any


def optional_method(plugin: object, name: str) -> Any:
    """The hook of a plugin or of its class, however it is bound, or else the one it inherits."""
    cls, instance = (plugin, None) if isinstance(plugin, type) else (type(plugin), plugin)
    *overrides, default = (vars(base)[name] for base in cls.__mro__ if name in vars(base))
    if instance is not None and name in vars(instance):
        overrides.insert(0, staticmethod(vars(instance)[name]))
    inherited = default.__get__(instance, cls)
    for member in overrides:
        is_bound_on_use = inspect.isfunction(member) or isinstance(
            member, classmethod | staticmethod
        )
        method = member.__get__(instance, cls) if is_bound_on_use else member
        wanted, required = _required(inherited), _required(method)
        if wanted is None or required is None:
            continue
        if len(required) == len(wanted) or (len(required) < len(wanted) and _takes(method, wanted)):
            return method
        if set(wanted) <= set(required):
            form = "a classmethod" if isinstance(default, classmethod) else "a method"
            warnings.warn(
                f"{cls.__name__}.{name} is passed over. Make it {form} that requires only "
                f"{' and '.join(wanted)}.",
                stacklevel=2,
            )
    return inherited


def _required(method: Any) -> list[str] | None:
    """The names of the arguments that have no default, or None for what cannot be called."""
    try:
        parameters = inspect.signature(method).parameters.values()
    except (TypeError, ValueError):
        return None
    named = (it for it in parameters if it.kind not in (it.VAR_POSITIONAL, it.VAR_KEYWORD))
    return [it.name for it in named if it.default is it.empty]


def _takes(method: Callable[..., Any], names: list[str]) -> bool:
    """Whether a method's first arguments have these names, or are passed on as `*args`."""
    parameters = inspect.signature(method).parameters
    passes_on = any(it.kind is it.VAR_POSITIONAL for it in parameters.values())
    return passes_on or list(parameters)[: len(names)] == names
