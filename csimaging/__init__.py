"""Compressive imaging: compose a sensing operator, a prior and a solver into a reconstruction.

Start with `load` for a camera's files, or with `reconstruct` for arrays.
"""

__version__ = "0.3.0"

__all__ = [
    "Acquisition",
    "Array",
    "Clues",
    "CsimagingError",
    "DataWarning",
    "Denoiser",
    "DivergenceError",
    "InputError",
    "Level",
    "Operator",
    "PluginError",
    "Problem",
    "Record",
    "Result",
    "Scene",
    "Schedule",
    "Shape",
    "Solver",
    "Step",
    "Transform",
    "load",
    "operator",
    "psnr",
    "reconstruct",
    "reconstruct_files",
    "reconstruct_many",
    "simulate",
    "solver",
    "ssim",
    "transform",
]

TYPE_CHECKING = False
if TYPE_CHECKING:
    from csimaging.acquisition.acquisition import Acquisition
    from csimaging.acquisition.loading import load
    from csimaging.core.arrays import Array, Scene, Shape
    from csimaging.core.clues import Clues
    from csimaging.core.errors import (
        CsimagingError,
        DataWarning,
        DivergenceError,
        InputError,
        PluginError,
    )
    from csimaging.core.metrics import psnr, ssim
    from csimaging.core.operator import Operator
    from csimaging.core.prior import Denoiser, Schedule, Transform
    from csimaging.core.registry import operator, solver, transform
    from csimaging.core.solver import Level, Problem, Solver, Step
    from csimaging.recon.reconstruct import reconstruct
    from csimaging.recon.result import Record, Result
    from csimaging.recon.simulate import simulate
    from csimaging.workflows.library import reconstruct_files, reconstruct_many
else:
    # Names load on first use, so that the command starts at once and can catch an early Ctrl-C.
    _HOMES = {
        "acquisition.acquisition": "Acquisition",
        "acquisition.loading": "load",
        "core.arrays": "Array Scene Shape",
        "core.clues": "Clues",
        "core.errors": "CsimagingError DataWarning DivergenceError InputError PluginError",
        "core.metrics": "psnr ssim",
        "core.operator": "Operator",
        "core.prior": "Denoiser Schedule Transform",
        "core.registry": "operator solver transform",
        "core.solver": "Level Problem Solver Step",
        "recon.reconstruct": "reconstruct",
        "recon.result": "Record Result",
        "recon.simulate": "simulate",
        "workflows.library": "reconstruct_files reconstruct_many",
    }

    def __getattr__(name: str) -> object:
        from importlib import import_module

        for module, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
