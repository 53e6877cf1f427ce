"""The methods that the contracts gained after their first release, such as `fits_files`.

A plugin that was written before then may use such a name for something else. So a member counts as
the hook only if it is declared as the contract's is, or if its arguments have the contract's names.
"""

import inspect
import warnings
from typing import Any


def optional_method(plugin: object, name: str) -> Any:
    """The hook of a plugin or of its class. One that nearly fits is passed over with a warning."""
    cls, instance = (plugin, None) if isinstance(plugin, type) else (type(plugin), plugin)
    *members, default = (vars(base)[name] for base in cls.__mro__ if name in vars(base))
    if instance is not None and name in vars(instance):
        members.insert(0, staticmethod(vars(instance)[name]))
    inherited = default.__get__(instance, cls)
    for member in members:
        is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
        method = member.__get__(instance, cls) if is_method else member
        if (signature := _signature(method)) is None:
            continue
        names, wanted = list(signature.parameters), list(inspect.signature(inherited).parameters)
        lacks_an_instance = instance is None and inspect.isfunction(member)
        if type(member) is type(default) and len(names) == len(wanted):
            return method
        if names[: len(wanted)] == wanted and _accepts(signature, len(wanted)):
            return method
        if {*wanted} <= {*names} or _accepts(signature, len(wanted) + lacks_an_instance):
            warnings.warn(
                f"{cls.__name__}.{name} is passed over. If it is meant for csimaging, make it a "
                f"{'class' * isinstance(default, classmethod)}method of ({', '.join(wanted)}).",
                stacklevel=2,
            )
    return inherited


def _signature(member: Any) -> inspect.Signature | None:
    try:
        return inspect.signature(member)
    except (TypeError, ValueError):  # It cannot be called, or is compiled.
        return None


def _accepts(signature: inspect.Signature, count: int) -> bool:
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True
