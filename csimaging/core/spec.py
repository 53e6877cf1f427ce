"""A plugin by its name and option values: all that it takes to build it again, anywhere."""

import hashlib
import math
import os
import pickle
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any
from weakref import WeakValueDictionary

from csimaging.core import registry
from csimaging.core.arrays import checked_shape
from csimaging.core.channels import PerChannel
from csimaging.core.operator import Operator
from csimaging.core.options import Loader, Option, options_of

_alive: WeakValueDictionary[tuple[type, str], Any] = WeakValueDictionary()
"""Operators in use. The files of a batch often share one that is slow to draw."""

_declared = cache(options_of)


@dataclass(frozen=True, eq=False)
class PluginSpec:
    """Arrays are held by value, so a spec needs no file. It is pickled without what it built."""

    kind: registry.Kind
    name: str
    options: dict[str, Any] = field(default_factory=dict, repr=False)
    readings: int | None = None
    """If set, an operator is built at the ratio that gives this many readings."""
    channels: int | None = None
    """If set, an operator is applied to each of this many colours or bands."""

    @classmethod
    def parse(cls, kind: registry.Kind, text: str, load: Loader | None = None) -> "PluginSpec":
        """The spec for `NAME:key=value,...`, whose array options `load` reads."""
        return cls.of_plugin(*registry.resolve(kind, text, {}, load))

    @classmethod
    def of_plugin(cls, plugin: registry.Plugin, options: dict[str, Any]) -> "PluginSpec":
        """The name includes the package's only where another package has the bare name."""
        plain = registry.find(plugin.kind, plugin.name) is plugin
        name = plugin.name if plain else f"{plugin.package}/{plugin.name}"
        return cls(plugin.kind, name, options)

    @property
    def plugin(self) -> registry.Plugin:
        return registry.find(self.kind, self.name)

    @property
    def plugin_class(self) -> type:
        return self.plugin.load()

    @property
    def declared(self) -> dict[str, Option]:
        """The options that the plugin takes."""
        return _declared(self.plugin_class)

    @cached_property
    def built(self) -> Any:
        """The plugin, built on first use."""
        if self.kind != "operator" or not self.light:
            return self.build()
        key = self.plugin_class, self.digest
        if (operator := _alive.get(key)) is None:
            operator = _alive[key] = self.build()
        return operator

    @property
    def light(self) -> bool:
        """Whether no option is an array or a file."""
        values = self.options.values()
        return not any(hasattr(value, "ndim") or isinstance(value, os.PathLike) for value in values)

    @cached_property
    def digest(self) -> str:
        """Specs that share it build the same plugin."""
        digest = hashlib.sha256()
        parts = self.kind, self.name, sorted(self.options.items()), self.readings, self.channels
        digest.update(pickle.dumps(parts, 5, buffer_callback=lambda b: digest.update(b.raw())))
        return digest.hexdigest()

    def build(self) -> Any:
        """A new instance of the plugin, which has cached nothing yet."""
        if self.readings is None:
            built = registry.build(self.kind, self.name, self.options)
        else:
            built = operator_for(self.name, self.readings, self.options)
        return PerChannel(built, self.channels) if self.channels else built

    def takes(self, option: str) -> bool:
        return option in self.declared

    def with_options(self, **options: Any) -> "PluginSpec":
        """The spec with further options, less those that are None or that it does not take."""
        taken = {k: v for k, v in options.items() if v is not None and self.takes(k)}
        return replace(self, options=self.options | taken)

    def __str__(self) -> str:
        """As a user would type it, without arrays and without what has a flag of its own."""
        settings = [
            f"{key}={spelled(value)}"
            for key, value in self.options.items()
            if not hasattr(value, "ndim")
            and (self.kind != "operator" or key not in registry.CONTEXT)
        ]
        return f"{self.name}:{','.join(settings)}" if settings else self.name

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.kind, self.name, self.options, self.readings, self.channels)


class Prebuilt(PluginSpec):
    """An object that the caller made, in the place of a spec. It is pickled with that object."""

    @classmethod
    def of(cls, kind: registry.Kind, instance: object) -> "Prebuilt":
        return cls(kind, type(instance).__name__, {"instance": instance, "id": os.urandom(16)})

    @property
    def plugin_class(self) -> type:
        return type(self.built)

    @property
    def declared(self) -> dict[str, Option]:
        return {}

    @property
    def light(self) -> bool:
        return False

    @cached_property
    def digest(self) -> str:
        return str(self.options["id"].hex())

    def build(self) -> Any:
        return self.options["instance"]

    def __str__(self) -> str:
        return self.name


def operator_for(text: str, count: int, context: dict[str, Any]) -> Operator:
    """Build a named operator, at the ratio that gives `count` readings unless one is given."""
    if context.get("shape") is None or context.get("ratio") is not None:
        return registry.operator(text, **context)
    ratio = min(count / math.prod(checked_shape(context["shape"])), 1.0)
    # The count follows the ratio, but a camera may read each pattern twice, or pad the scene.
    for _ in range(3):
        built = registry.operator(text, **context | {"ratio": ratio})
        reached = math.prod(built.output_shape)
        if reached == count or ratio == (ratio := min(ratio * count / reached, 1.0)):
            break
    return built


def spelled(value: Any) -> str:
    """An option's value as a user would type it."""
    if isinstance(value, tuple | list):
        return "x".join(map(str, value))
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return str(getattr(value, "value", value))
