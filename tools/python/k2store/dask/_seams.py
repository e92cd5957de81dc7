"""Merges the cells of a rectangle that several tiles cover."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .. import _native
from .._inputs import Layers, RasterLayer
from .._query import Sources
from .._rasters import Band
from .._values import Transform
from .._warn import warn
from .._windows import Window
from ..errors import InputError
from ._sources import Shared, packed


@dataclass(frozen=True)
class Overlap:
    """One tile's share of the rectangle."""

    store: Shared
    layers: Sequence[str]
    window: Window


def seam(overlaps: Sequence[Overlap], transform: Transform) -> bytes:
    """A store of the rectangle, under the first tile's names. As in a mosaic, the last valid cell is kept."""
    stores = [overlap.store.open() for overlap in overlaps]
    names = [
        list(dict.fromkeys(_native.raster_names(Sources(store._handle, rasters=[*overlap.layers]))))
        for store, overlap in zip(stores, overlaps, strict=True)
    ]
    first = overlaps[0]
    disputed = set()

    def read(rasters: Sequence[str], rows: slice) -> Any:
        merged = None
        for store, overlap, raster in zip(stores, overlaps, rasters, strict=True):
            top, left, bottom, right = overlap.window
            window = (top + rows.start, min(top + rows.stop, bottom)), (left, right)
            cells = store.read(window, raster=raster, scaled=False)
            if merged is not None and (merged != cells).filled(False).any():
                disputed.add(store.path)
            merged = cells if merged is None else np.ma.where(cells.mask, merged, cells)
        return merged

    def layer(*rasters: str) -> RasterLayer:
        outline, *others = (_native.outline(store._handle, name) for store, name in zip(stores, rasters, strict=True))
        if any(other[key] != outline[key] for other in others for key in ("type", "scale", "offset")):
            raise InputError(f"{first.store.path}: a tile that overlaps it packs {rasters[0]!r} in another way")
        band = Band(first.window.shape, outline["type"], transform, partial(read, rasters), outline["crs"])
        return RasterLayer(
            rasters[0], replace(band, scale=outline["scale"], offset=outline["offset"], label=outline["label"])
        )

    result = packed(Layers(list(map(layer, *names))), threads=1)
    for overlap in overlaps:
        overlap.store.check_after_use()
    for path in disputed:
        warn(f"{path} and {first.store.path} differ where they overlap, and the later is kept; give dates as a dict")
    return result
