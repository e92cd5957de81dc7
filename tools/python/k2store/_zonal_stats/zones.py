"""Each feature's own masked array, for `add_stats`, `zone_func` and `raster_out`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._inputs import Layers, RasterLayer
from .._query import Request
from .._rasters import array_bands
from .._store import Store
from .._values import moved, to_cells
from .._windows import Window
from .sources import Grid, Zones, ask, require

# Bounds the memory that the selected cells of a batch of features take.
_CELLS_PER_BATCH = 1 << 21


def mini_rasters(grid: Grid, zones: Zones, rule: str) -> Iterator[tuple[Any, Any, Any]]:
    """For each feature's box: the cells, masked where not valid or not selected; the selection; and the Affine."""
    affine, shape = require("affine").Affine, require("shapely.geometry").shape
    values = grid.store(zones)
    spec = values.info()["rasters"][0]
    top, left = map(round, to_cells(grid.transform, spec["transform"][0], spec["transform"][3]))
    stored = Window(top, left, top + spec["rows"], left + spec["cols"])
    # The engine lists only valid cells, so the selections come from a raster that has no others.
    blank = array_bands("blank", np.broadcast_to(np.uint8(0), stored.shape), tuple(spec["transform"]))[0]
    everywhere = Store(Layers([RasterLayer("blank", blank)]))

    geometries = [feature["geometry"] and shape(feature["geometry"]) for feature in zones.features]
    windows = [Window.around(it.bounds, grid.transform) if it else Window(0, 0, 0, 0) for it in geometries]
    for batch in _batches(windows):
        listed = ask(Request("join", {"cells": True, "rule": rule}), everywhere._handle, Zones.open(geometries[batch]))
        found = {name: np.asarray(column) for name, column in listed.items()}
        starts = np.searchsorted(found["fid"], np.arange(batch.stop - batch.start + 1))
        for box, start, end in zip(windows[batch], starts, starts[1:], strict=False):
            rows, cols = found["row"][start:end] + top, found["col"][start:end] + left
            # A point or line on the box's last border lies in the next cell.
            window = box.hull(Window(rows[0], cols.min(), rows[-1] + 1, cols.max() + 1)) if end > start else box
            selected = np.zeros(window.shape, bool)
            selected[rows - window.top, cols - window.left] = True
            cells: Any = np.ma.masked_array(np.full(window.shape, spec["nodata"] or 0, spec["type"]), True)
            if (common := window.cut_to(stored)).cells:
                part, inner = values.read(common.within(stored).slices), common.within(window).slices
                cells.data[inner], cells.mask[inner] = part.data, part.mask | ~selected[inner]
            yield cells, selected, affine.from_gdal(*moved(grid.transform, window.top, window.left))


def _batches(windows: list[Window]) -> Iterator[slice]:
    start = cells = 0
    for end, window in enumerate(windows, 1):
        cells += window.cells
        if cells >= _CELLS_PER_BATCH or end == len(windows):
            yield slice(start, end)
            start, cells = end, 0
