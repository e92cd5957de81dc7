"""Arrays and rasterio datasets, as bands that the engine reads a window at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ._values import Transform, crs_text
from .errors import InputError

# Each call into Python is slow, so windows that lie within this many rows and columns are asked for as one.
_LEAST_BLOCK = (256, 256)


@dataclass
class Band:
    shape: tuple[int, int]
    cell_type: str
    transform: Transform
    # From a slice of rows to an array, which may be masked. With a `block_shape`, also from slices of rows and columns.
    read: Callable[[Any], Any]
    crs: str | None = None
    nodata: float | None = None
    scale: float = 1.0
    offset: float = 0.0
    label: str | None = None
    block_shape: tuple[int, int] | None = None

    def read_bytes(self, rows: tuple[int, int], cols: tuple[int, int] | None) -> tuple[bytes, bytes | None]:
        cells = self.read(slice(*rows) if cols is None else (slice(*rows), slice(*cols)))
        mask = np.ma.getmaskarray(cells).tobytes() if np.ma.is_masked(cells) else None
        return np.asarray(cells).astype(self.cell_type, copy=False).tobytes(), mask


def cell_type(name: str, dtype: Any) -> str:
    """The narrowest of the engine's types that holds every value of `dtype`."""
    own = dtype if isinstance(dtype, str) else dtype.name
    stored = {"bool": "uint8", "float16": "float32"}.get(own, own)
    if not stored.startswith(("int", "uint", "float32", "float64")):
        raise InputError(f"{name}: its cells are {own}; convert them to integers, float32 or float64")
    return stored


def array_bands(name: str, array: Any, transform: Transform) -> list[Band]:
    if array.ndim not in (2, 3):
        raise InputError(f"{name}: the array's shape is {array.shape}; give (rows, columns) or (bands, rows, columns)")
    planes = [array] if array.ndim == 2 else array
    stored = cell_type(name, array.dtype)
    return [Band(plane.shape, stored, transform, plane.__getitem__, block_shape=_LEAST_BLOCK) for plane in planes]


def _block_shape(rows: int, cols: int) -> tuple[int, int]:
    return max(rows, _LEAST_BLOCK[0]), max(cols, _LEAST_BLOCK[1])


def dataset_bands(name: str, dataset: Any) -> list[Band]:
    if dataset.closed:
        raise InputError(f"{name}: the rasterio dataset is closed; keep it open, or give its path")

    def read(index: int, window: slice | tuple[slice, slice]) -> Any:
        rows, cols = window if isinstance(window, tuple) else (window, slice(0, dataset.width))
        has_mask = any(flag.name in ("per_dataset", "alpha") for flag in dataset.mask_flag_enums[index])
        return dataset.read(index + 1, window=((rows.start, rows.stop), (cols.start, cols.stop)), masked=has_mask)

    return [
        Band(
            dataset.shape,
            cell_type(name, dataset.dtypes[index]),
            dataset.transform.to_gdal(),
            partial(read, index),
            crs_text(dataset.crs),
            dataset.nodatavals[index],
            dataset.scales[index],
            dataset.offsets[index],
            dataset.descriptions[index],
            _block_shape(*dataset.block_shapes[index]),
        )
        for index in range(dataset.count)
    ]
