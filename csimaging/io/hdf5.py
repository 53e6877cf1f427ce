"""HDF5, and MAT v7.3, which is HDF5 with every array's axes reversed."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial, reduce
from importlib import import_module
from operator import getitem
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from csimaging.core.errors import InputError
from csimaging.io import limits
from csimaging.io.mapped import in_runs, run_length
from csimaging.io.matlab import Inventory, checked_sparse
from csimaging.io.scaling import scaled
from csimaging.io.variables import NUMERIC, Array, Contents, Variable

_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")
_FILTERS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "bitshuffle", 32013: "ZFP"}
_FILTERS |= {32015: "Zstandard", 32026: "Blosc2"}

_Keys = tuple[Any, ...]
"""The path to a node: group names, perhaps after the object reference of a MATLAB cell."""


def scan(path: Path) -> Contents:
    """Every numeric dataset that is stored in the file itself and reached without a link."""
    with path.open("rb") as file:
        matlab = file.read(6) == b"MATLAB"
    found, seen = Inventory(path), set()

    def visit(node: Any, name: str, keys: _Keys, in_cell: bool) -> None:
        found.count(name, in_cell)
        if isinstance(node, h5py.Group) and "MATLAB_sparse" in node.attrs:
            found.add(_sparse_variable(path, name, keys, node), in_cell)
        elif isinstance(node, h5py.Group) and node.id not in seen:
            seen.add(node.id)
            limits.check_count(len(node), limits.MAX_ENTRIES, "variables")
            for key in node:
                entry = f"{name}/{key}".removeprefix("/")
                if not _is_hard_link(node, key):
                    found.notes.append(f"Left out {entry}: it is a link, which is never followed.")
                elif entry not in ("#refs#", "#subsystem#"):  # MATLAB's store for cells and objects
                    visit(node[key], entry, (*keys, key), in_cell)
        elif not isinstance(node, h5py.Dataset):
            return
        elif not _is_inside(node):
            found.notes.append(f"Left out {name}: its data is in another file.")
        elif _is_numeric(node):
            stored = _variable(path, name, keys, node, matlab)
            found.add(stored if matlab else _as_declared(stored, node, found.notes), in_cell)
        elif matlab and h5py.check_ref_dtype(node.dtype) and found.enter_cell(name, node.size or 0):
            for number, reference in enumerate(_values(node).ravel(), 1):
                visit(reference and root[reference], f"{name}/{number}", (reference,), True)

    with _open(path) as root:
        visit(root, "", (), False)
    return found.contents()


def write_sample(path: Path) -> Path:
    with h5py.File(path, "w") as root:
        root["sample"] = np.eye(4)
    return path


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    """Given a name, HDF5 would refuse a file that another program has open for writing."""
    with path.open("rb") as file, h5py.File(file, "r") as root:
        yield root


def _is_hard_link(group: Any, key: str) -> bool:
    return "/" not in key and group.get(key, getclass=True, getlink=True) is h5py.HardLink


def _is_inside(dataset: Any) -> bool:
    # Asked before the shape: finding a virtual dataset's shape can open its sources.
    return not (dataset.is_virtual or dataset.external)


def _matlab_class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "double")
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)


def _is_numeric(dataset: Any) -> bool:
    return (
        dataset.shape is not None
        and _dtype(dataset).kind in NUMERIC
        and _matlab_class(dataset).startswith(_MATLAB_NUMBERS)
        and not dataset.attrs.get("MATLAB_empty", 0)
    )


def _dtype(dataset: Any) -> np.dtype[Any]:
    if dataset.dtype.names == ("real", "imag"):
        return np.result_type(dataset.dtype["real"], np.complex64)
    return np.dtype(bool if _matlab_class(dataset) == "logical" else dataset.dtype)


def _values(dataset: Any, where: Any = ()) -> Array:
    limits.check_packing(dataset.nbytes, dataset.file.id.get_filesize())
    limits.check_bytes(dataset.chunks or (), dataset.dtype.itemsize)
    try:
        values = np.asarray(dataset[where])
    except OSError:
        _load_filters(dataset)
        values = np.asarray(dataset[where])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _load_filters(dataset: Any) -> None:
    """Make the dataset's compression known to HDF5, or say how to."""
    with suppress(ImportError):
        import_module("hdf5plugin")
    layout = dataset.id.get_create_plist()
    for number, *_ in map(layout.get_filter, range(layout.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            name = f"{_FILTERS.get(number, 'a plugin')} (filter {number})"
            raise InputError(
                f"{dataset.name[1:]} is compressed with {name}, which h5py lacks. Install the "
                "usual filters with pip install hdf5plugin, or save it with gzip."
            )


def _as_declared(stored: Variable, dataset: Any, notes: list[str]) -> Variable:
    """Apply the netCDF attributes scale_factor, add_offset, _FillValue and missing_value."""

    def numbers(name: str, default: Any) -> Array:
        values = np.ravel(dataset.attrs.get(name, default))
        return values if values.dtype.kind in "iuf" and values.size else np.ravel(default)

    if dataset.chunks:
        pieces = math.prod(-(-a // b) for a, b in zip(dataset.shape, dataset.chunks, strict=True))
        is_whole = dataset.id.get_num_chunks() >= pieces
    else:
        is_whole = dataset.id.get_storage_size() >= dataset.size
    if not is_whole:
        notes.append(f"Parts of {stored.name} were never written, and read as {dataset.fillvalue}.")
    gain, offset = numbers("scale_factor", 1)[0], numbers("add_offset", 0)[0]
    missing = [*numbers("_FillValue", ()), *numbers("missing_value", ())]
    return scaled(stored, notes, gain, offset, missing)


def _load(path: Path, keys: _Keys, where: Any = ()) -> Array:
    with _open(path) as root:
        return _values(reduce(getitem, keys, root), where)


def _variable(path: Path, name: str, keys: _Keys, dataset: Any, matlab: bool) -> Variable:
    shape, chunks, itemsize = dataset.shape, dataset.chunks, dataset.dtype.itemsize
    load = partial(_load, path, keys)
    if not shape:
        return Variable(path, name, shape, _dtype(dataset), load)
    last = in_runs(lambda run: load((..., run)), run_length(shape, itemsize, chunks and chunks[-1]))
    first = in_runs(
        lambda run: load(run).T, run_length(shape[::-1], itemsize, chunks[0] if chunks else 1)
    )
    if matlab or "MATLAB_class" in dataset.attrs:
        whole, row = _transposed(load), _transposed(last)
        return Variable(path, name, shape[::-1], _dtype(dataset), whole, first, load_row=row)
    return Variable(path, name, shape, _dtype(dataset), load, last, load_row=_transposed(first))


def _transposed(load: Callable[..., Array]) -> Callable[..., Array]:
    return lambda *index: load(*index).T


def _sparse_parts(group: Any) -> dict[str, Any]:
    """The datasets of a sparse matrix. One that is all zeros has `jc` alone."""
    present = [key for key in ("data", "ir", "jc") if key in list(group)]
    parts = {k: group[k] for k in present if _is_hard_link(group, k) and _is_inside(group[k])}
    if set(parts) != set(group):
        raise InputError("a sparse matrix has unknown or linked parts. Save it with save -v7.")
    for part in parts.values():
        limits.check_bytes(part.shape, 16)
    return parts


def _sparse_variable(path: Path, name: str, keys: _Keys, group: Any) -> Variable:
    parts = _sparse_parts(group)
    shape = (int(group.attrs["MATLAB_sparse"]), parts["jc"].size - 1)
    dtype = _dtype(parts["data"]) if "data" in parts else np.dtype(float)
    return Variable(path, name, shape, dtype, partial(_load_sparse, path, keys, shape), sparse=True)


def _load_sparse(path: Path, keys: _Keys, shape: tuple[int, ...]) -> Any:
    from scipy.sparse import csc_array

    with _open(path) as root:
        stored = _sparse_parts(reduce(getitem, keys, root))
        values, rows, starts = (
            _values(stored[key]).ravel() if key in stored else np.zeros(0)
            for key in ("data", "ir", "jc")
        )
    return checked_sparse(
        csc_array((values, rows.astype(np.int64), starts.astype(np.int64)), shape)
    )
