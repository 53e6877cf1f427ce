"""Builds a plugin for each trial, and runs its kind's checks on all of them."""

import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from csimaging.core import registry
from csimaging.core.errors import InputError, PluginError
from csimaging.core.options import REQUIRED, Loader, options_of
from csimaging.core.registry import CONTEXT, CONTRACTS, Kind
from csimaging.testing import _operators, _priors, _scenes, _solvers
from csimaging.testing._trial import Failure, Inapplicable, Trial

Check = Callable[[Any], None]

_SUITES: dict[Kind, tuple[Callable[[type, dict[str, Any]], list[Trial]], Sequence[Check]]] = {
    "operator": (_scenes.operator_trials, _operators.CHECKS),
    "transform": (_priors.prior_trials, _priors.CHECKS),
    "solver": (_solvers.solver_trials, _solvers.CHECKS),
}
_BASIC = ("shapes", "dtypes")
"""If one of these fails, later checks are skipped, as they would fail for the same reason."""


@dataclass(frozen=True)
class Outcome:
    """The result of one check."""

    check: str
    status: Literal["passed", "failed", "skipped"]
    detail: str = ""


def run_checks(
    kind: Kind, plugin: str | type, options: dict[str, Any], load: Loader | None = None
) -> list[Outcome]:
    """Run every check. A fault in the plugin is an outcome; unusable options are an InputError."""
    try:
        cls, arguments = _resolve(kind, plugin, options, load)
    except PluginError as error:
        return [Outcome("builds", "failed", str(error))]
    candidates, checks = _SUITES[kind]
    # The checks report a faulty plugin's NaN themselves, so NumPy need not warn of it.
    with np.errstate(all="ignore"):
        trials, built = _accepted(candidates(cls, arguments))
        if not trials:
            return [built]
        outcomes = [built]
        for check in checks:
            if basic := [o.check for o in outcomes if o.check in _BASIC and o.status == "failed"]:
                outcomes.append(Outcome(check.__name__, "skipped", f"Fix {basic[0]} first."))
            else:
                outcomes.append(_run(check, trials))
        return outcomes


def _resolve(
    kind: Kind, plugin: str | type, options: dict[str, Any], load: Loader | None
) -> tuple[type, dict[str, Any]]:
    if isinstance(plugin, str):
        found, options = registry.resolve(kind, plugin, options, load)
        plugin = found.load()
    elif not (isinstance(plugin, type) and issubclass(plugin, CONTRACTS[kind])):
        raise InputError(
            f"Give a name or a subclass of csimaging.{CONTRACTS[kind].__name__}, not {plugin!r}."
        )
    supplied = {*options, *(CONTEXT if kind == "operator" else ())}
    for name, option in options_of(plugin).items():
        if option.default is REQUIRED and name not in supplied:
            raise InputError(
                f"The {kind} needs {name}. Give NAME:{name}=..., or {name}= in Python."
            )
    return plugin, options


def _accepted(candidates: Sequence[Trial]) -> tuple[list[Trial], Outcome]:
    """The trials that the plugin takes on. It declines one by raising an InputError."""
    trials: list[Trial] = []
    refusals, crashes = [], []
    for trial in candidates:
        if trial.fallback and trials:
            break
        try:
            trial.attempt()
        except InputError as error:
            refusals.append(error)
        except Exception as error:
            crashes.append(
                f"With {trial.label}: {_crash(error)} To refuse an input, raise cs.InputError."
            )
        else:
            trials.append(trial)
    if crashes:
        return trials, Outcome("builds", "failed", crashes[0])
    if not trials:
        raise InputError(
            f"The plugin refused every trial, first {candidates[0].label}: {refusals[0]} "
            "Give options that it accepts, as in NAME:key=value."
        ) from refusals[0]
    return trials, Outcome("builds", "passed", "; ".join(trial.label for trial in trials))


def _run(check: Check, trials: list[Trial]) -> Outcome:
    name, reasons = check.__name__, []
    for trial in trials:
        try:
            check(trial)
        except Inapplicable as reason:
            reasons.append(str(reason))
        except Failure as failure:
            return Outcome(name, "failed", f"With {trial.label}: {failure}")
        except Exception as error:
            return Outcome(name, "failed", f"With {trial.label}: {_crash(error)}")
    if len(reasons) == len(trials):
        return Outcome(name, "skipped", reasons[0])
    return Outcome(name, "passed")


def _crash(error: Exception) -> str:
    """The error, and the line of the plugin that it came from."""
    frames = traceback.extract_tb(error.__traceback__)
    package = Path(__file__).parents[1]
    frame = next((f for f in frames if package not in Path(f.filename).parents), frames[-1])
    place = f"{frame.name} ({Path(frame.filename).name}, line {frame.lineno})"
    return f"{place} raised {type(error).__name__}: {str(error).rstrip('.')}."
