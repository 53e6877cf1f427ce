"""Reads the files and plugins that a request names."""

import os
import re
from typing import Any

import numpy as np

from csimaging.acquisition.request import ARRAY_FLAGS, Request, check_scene
from csimaging.acquisition.roles import VariablePicker
from csimaging.core import registry
from csimaging.core.arrays import Array, checked_shape
from csimaging.core.errors import InputError
from csimaging.core.operator import Operator
from csimaging.core.spec import PluginSpec, Prebuilt
from csimaging.execution.task import Method
from csimaging.io.formats import TEXT_SUFFIXES
from csimaging.io.read import open_file
from csimaging.io.variables import Variable
from csimaging.recon.adapters import checked_operator
from csimaging.recon.framing import for_pictures

Options = dict[str, Any]

_NUMBER = r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*"


class Inputs:
    """One request while it is loaded: what has been read, and what there is to tell the user."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.files: list[str] = []
        """Every file argument that was read."""
        self.variables: list[Variable] = []
        """All that those files hold."""
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def open(self, source: Any) -> VariablePicker:
        """The variables of `FILE`, of `FILE:VARIABLE` or of an array."""
        picker = VariablePicker.open(source, self.request.decimal, self.notes)
        self.files += [source] if isinstance(source, str) else []
        self.variables += picker.contents.variables.values()
        return picker

    def variable(self, flag: str) -> Variable | None:
        """What --mask, --truth or the like names."""
        source = getattr(self.request, flag)
        return None if source is None else self.open(source).main(flag)

    def method(self) -> Method:
        request = self.request
        names = ("iterations", "holdout", "noise")
        settings = {name: getattr(request, name) for name in names} | {"raw": bool(request.raw)}
        method = Method.of(request.transform, request.solver, self._array, **settings)
        for spec in filter(None, (method.transform, method.solver)):
            self._note_files(spec)
        return method

    def operator(self) -> tuple[PluginSpec | None, Options]:
        """The operator if one is named, and the options that its text and the flags give."""
        request, named = self.request, self._named_operator()
        options = {} if named is None or isinstance(named, Prebuilt) else dict(named.options)
        if named is None and len(arrays := request.given(*ARRAY_FLAGS)) > 1:
            request.refuse((arrays[1],), f"no built-in operator takes it beside a {arrays[0]}")
        for key in ("shape", "ratio", "seed", *ARRAY_FLAGS):
            if named and key in options:
                request.refuse((key,), f"the operator's own options give the {key} too")
                # Text for any other untyped option, psf included, is the plugin's own to read.
                untyped = key in ("mask", "matrix") and named.declared[key].annotation is Any
                if untyped and isinstance(options[key], str):
                    options[key] = self._array(options[key])
            elif key not in ARRAY_FLAGS:
                options[key] = getattr(request, key)
            elif variable := self.variable(key):
                options[key] = read_option(key, variable)
        if options.get("shape") is not None:
            check_scene(checked_shape(options["shape"]))
        return named, {key: value for key, value in options.items() if value is not None}

    def dark(self) -> Variable | None:
        """The level or the frame that --dark gives."""
        dark = self.request.dark
        if isinstance(dark, str) and re.fullmatch(_NUMBER, dark):
            return self.open(np.array([float(dark)])).main("dark")
        return self.variable("dark")

    def wavelengths(self, picker: VariablePicker | None) -> Array | tuple[float, float] | None:
        """In nm, from the flag or else from the input: one for each band, or the first and last."""
        given = self.request.wavelengths
        if isinstance(given, tuple) and len(given) == 2:
            return given
        if isinstance(given, str) and re.fullmatch(f"{_NUMBER}:{_NUMBER}", given):
            first, last = map(float, given.split(":"))
            return first, last
        if given is not None:
            picker = self.open(given)
        if picker is None or picker.contents.wavelengths is not None:
            return picker.contents.wavelengths if picker else None
        found = picker.beside("wavelengths") if given is None else picker.main("wavelengths")
        return None if found is None else found.read().ravel()

    def warn_of_unused_flags(self) -> None:
        texts = any(suffix in file.lower() for file in self.files for suffix in TEXT_SUFFIXES)
        if self.request.decimal and not texts:
            self.warnings.append("--decimal has no effect: no text file is read.")

    def _named_operator(self) -> PluginSpec | None:
        given = self.request.operator
        if isinstance(given, str):
            return self._note_files(PluginSpec.parse("operator", given, self._array))
        if given is None:
            return None
        if isinstance(given, Operator):
            return Prebuilt.of("operator", for_pictures(checked_operator(given)))
        names = ", ".join(plugin.name for plugin in registry.installed("operator"))
        raise InputError(f"Give the operator as an Operator, or by its name: {names}.")

    def _note_files(self, spec: PluginSpec) -> PluginSpec:
        """Any text among a plugin's options may name a file that it reads."""
        self.files += [str(v) for v in spec.options.values() if isinstance(v, str | os.PathLike)]
        return spec

    def _array(self, argument: str) -> Array:
        self.files.append(argument)
        contents = open_file(argument, decimal=self.request.decimal)
        self.notes += contents.notes
        return contents.only().read()


def read_option(name: str, variable: Variable) -> Any:
    """An array for an operator. Only a matrix may stay sparse."""
    return variable.read_matrix() if name == "matrix" else variable.read()
