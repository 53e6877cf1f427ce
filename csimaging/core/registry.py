"""Finds plugins through entry points, and loads each on first use."""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Any, Literal

from csimaging.core.errors import InputError, PluginError
from csimaging.core.operator import Operator
from csimaging.core.options import REQUIRED, Loader, Option, options_of, split_spec, suggestion
from csimaging.core.prior import Denoiser
from csimaging.core.solver import Solver

Kind = Literal["operator", "transform", "solver"]
CONTRACTS: dict[Kind, type] = {"operator": Operator, "transform": Denoiser, "solver": Solver}
CONTEXT = ("shape", "ratio", "seed", "mask", "matrix")
"""What an operator receives from its caller, if it declares it."""


@dataclass(frozen=True)
class Plugin:
    """An entry point that offers a plugin."""

    kind: Kind
    name: str
    package: str
    version: str
    entry_point: metadata.EntryPoint

    def load(self) -> type:
        """Import the plugin's class."""
        label = f"The {self.kind} {self.name!r} of the package {self.package}"
        try:
            loaded = self.entry_point.load()
        except (Exception, SystemExit) as error:
            raise PluginError(
                f"{label} cannot be loaded ({type(error).__name__}: {error}). "
                "Reinstall or remove that package."
            ) from error
        contract = CONTRACTS[self.kind]
        if not (isinstance(loaded, type) and issubclass(loaded, contract)):
            raise PluginError(f"{label} must be a subclass of csimaging.{contract.__name__}.")
        if missing := sorted(getattr(loaded, "__abstractmethods__", ())):
            raise PluginError(f"{label} must define {' and '.join(missing)}.")
        return loaded

    def options(self) -> dict[str, Option]:
        return options_of(self.load())


@cache
def installed(kind: Kind) -> tuple[Plugin, ...]:
    """Every plugin of a kind, by name. Of namesakes, the one that `find` picks comes first."""
    plugins = [
        Plugin(kind, entry.name, *_origin(entry), entry)
        for entry in metadata.entry_points(group=f"csimaging.{kind}s")
    ]
    names = [plugin.name for plugin in plugins]

    def rank(plugin: Plugin) -> tuple[str, bool, bool, str]:
        yields = False
        if names.count(plugin.name) > 1:
            with suppress(PluginError):
                yields = vars(plugin.load()).get("yields_its_name") is True
        return plugin.name, yields, plugin.package != "csimaging", plugin.package

    return tuple(sorted(plugins, key=rank))


def find(kind: Kind, name: str) -> Plugin:
    """The plugin called `NAME` or `PACKAGE/NAME`.

    Where packages share a name, the built-in wins, and then the first package in the alphabet. A
    class that sets `yields_its_name` comes last, as do the built-ins added since the first release.
    """
    for plugin in installed(kind):
        if name in (plugin.name, f"{plugin.package}/{plugin.name}"):
            return plugin
    names = dict.fromkeys(plugin.name for plugin in installed(kind))
    hint = suggestion(name, names, _specs_with(kind, name.lower()))
    if others := [it for it in CONTRACTS if any(name == plugin.name for plugin in installed(it))]:
        hint = f"It is the name of one of the {others[0]}s. {hint}"
    raise InputError(f"No {kind} called {name!r} is installed. {hint}")


def _specs_with(kind: Kind, word: str) -> list[str]:
    """The specs in which `word` is a listed choice of an option, or an accepted `name`."""
    specs = []
    for plugin in installed(kind):
        with suppress(Exception):  # A third-party plugin may refuse with an error of any type.
            options = plugin.options()
            keys = [key for key, option in options.items() if word in option.words]
            specs += [f"{plugin.name}:{key}={word}" for key in keys]
            if "name" in options and not options["name"].words and plugin.load()(name=word):
                specs.append(f"{plugin.name}:name={word}")
    return specs


def built_in(kind: Kind, spec: str) -> str:
    """The spec that selects csimaging's own plugin, whatever else is installed."""
    return spec if find(kind, split_spec(spec)[0]).package == "csimaging" else f"csimaging/{spec}"


def resolve(
    kind: Kind, spec: str, given: dict[str, Any], load: Loader | None = None
) -> tuple[Plugin, dict[str, Any]]:
    """The plugin that `spec` names and its checked arguments, without building it.

    Options in `spec` override those `given`. An operator receives only the `CONTEXT` values that it
    declares and that are not None.
    """
    name, texts = split_spec(spec)
    plugin = find(kind, name)
    options = plugin.options()
    arguments = {
        key: value
        for key, value in given.items()
        if kind != "operator" or key not in CONTEXT or (key in options and value is not None)
    }
    for key in (*arguments, *texts):
        if key not in options:
            raise InputError(f"The {kind} {name} has no option {key!r}. {suggestion(key, options)}")
    for key, value in arguments.items():
        options[key].check(value)
    return plugin, arguments | {key: options[key].parse(text, load) for key, text in texts.items()}


def build(kind: Kind, spec: str, given: dict[str, Any], load: Loader | None = None) -> Any:
    """Construct the plugin that `spec` names."""
    plugin, arguments = resolve(kind, spec, given, load)
    for key, option in plugin.options().items():
        if option.default is REQUIRED and key not in arguments:
            flag = f"--{key}" if key in CONTEXT else f"{plugin.name}:{key}=..."
            raise InputError(
                f"The {kind} {plugin.name} needs {key}. Give {flag} on the command line, or "
                f"{key}= in Python."
            )
    return plugin.load()(**arguments)


def operator(spec: str, /, **options: Any) -> Operator:
    """Return a new `Operator` by name. `csimg plugins list` shows them all, with their options.

    Args:
        spec: `NAME`, or `NAME:key=value,...` as on the command line.
        options: Further options, which may be arrays.

    Example:
        >>> import csimaging as cs
        >>> cs.operator("hadamard:order=walsh", shape=(64, 64), ratio=0.25)
        <Hadamard (64, 64) → (1024,)>
    """
    built: Operator = build("operator", spec, options)
    return built


def transform(spec: str, /, **options: Any) -> Denoiser:
    """Return a new prior by name. `csimg plugins list` shows them all, with their options.

    Args:
        spec: `NAME`, or `NAME:key=value,...` as on the command line.
        options: Further options, which may be arrays.

    Example:
        >>> import csimaging as cs
        >>> cs.transform("wavelet", name="db4")
        <Wavelet>
    """
    built: Denoiser = build("transform", spec, options)
    return built


def solver(spec: str, /, **options: Any) -> Solver:
    """Return a new `Solver` by name. `csimg plugins list` shows them all, with their options.

    Args:
        spec: `NAME`, or `NAME:key=value,...` as on the command line.
        options: Further options, which may be arrays.

    Example:
        >>> import csimaging as cs
        >>> cs.solver("gap", sparsity=0.25)
        <Gap>
    """
    built: Solver = build("solver", spec, options)
    return built


def _origin(entry: metadata.EntryPoint) -> tuple[str, str]:
    if entry.dist is None:
        return "unknown", ""
    return re.sub(r"[-_.]+", "-", entry.dist.name or "unknown").lower(), entry.dist.version
