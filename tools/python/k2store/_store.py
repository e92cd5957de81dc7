"""An open store."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self, Unpack

import numpy as np
import pyarrow as pa

from . import _native, _query
from ._inputs import Layers, is_geometry_text, layers
from ._query import Area, Chosen, Layer, QueryOptions, RasterOptions, Reading, Request
from ._values import FilePath, Names
from ._windows import Window
from .errors import ArgumentError

# `read` returns to Python this often, so that it can be stopped and needs little memory beyond its result.
_CELLS_PER_READ = 1 << 22
_TILE_ROWS = 256
_MAPPED = Reading()


class Store:
    """Rasters and vector layers in one file, open for queries. `open` and `build` make one.

    Threads may share it, and it pickles as its path and options. `join`, `topk` and `zonal` take these options:

    raster, vector: a layer's name, where the store has several; or another Store, or anything that `build` takes,
        with `build`'s options for reading it.
    rule: "coverage" (the default), "touched" or "center": which cells a feature selects.
    bbox: (xmin, ymin, xmax, ymax). Only the cells whose centre lies in it take part.
    include: the attributes to put after `fid`.
    threads: overrides the store's.
    """

    def __init__(self, source: FilePath | Layers, reading: Reading = _MAPPED) -> None:
        self._path = None if isinstance(source, Layers) else Path(source).absolute()
        self._reading, self._is_closed = replace(reading, cold=False), False
        self._open: _native.Handle | None = (
            _native.temporary(source, reading)
            if isinstance(source, Layers)
            else _native.open(os.fspath(source), reading)
        )

    @property
    def path(self) -> Path | None:
        """The store's file; None if it is temporary."""
        return self._path

    def join(
        self,
        min: float | None = None,
        max: float | None = None,
        *,
        cells: bool = False,
        filter_only: bool = False,
        **options: Unpack[QueryOptions],
    ) -> pa.Table:
        """The features on valid cells from `min` to `max`: `fid, cells`. See `Store` for the options.

        `cells` lists the cells instead: `fid, row, col, x, y, value`. `filter_only` takes each feature's bounding
        box, and adds a `status` of "definitive" or "probable".
        """
        return self._ask(_query.join(min, max, cells, filter_only, options), options)

    def topk(
        self, k: int = 10, *, lowest: bool = False, filter_only: bool = False, **options: Unpack[QueryOptions]
    ) -> pa.Table:
        """The `k` features with the highest or lowest cells: `rank, fid, value, row, col, x, y`.

        `filter_only` takes each feature's bounding box. See `Store` for the options.
        """
        return self._ask(_query.topk(k, lowest, filter_only, options), options)

    def zonal(
        self,
        stats: Names | None = None,
        *,
        categories: bool = False,
        weights: Any = None,
        area: Area | None = None,
        **options: Unpack[QueryOptions],
    ) -> pa.Table:
        """Statistics of the cells under each feature: `fid`, then `stats`. See `Store` for the options.

        stats: from count, sum, mean, min, max, min_x, min_y, max_x, max_y, stdev, variance, median, q0 to q100,
            majority, minority, variety, nodata and outside. By default count, mean, min and max.
        categories: lists each feature's distinct values instead: `fid, value, count, frac`.
        weights: a raster, given as `raster` is, that multiplies each cell's weight.
        area: multiplies each cell's weight by its area.
        """
        return self._ask(_query.zonal(stats, categories, area, options), options, weights)

    def search(self, min: float | None = None, max: float | None = None, **options: Unpack[RasterOptions]) -> pa.Table:
        """The valid cells from `min` to `max`: `row, col, x, y, value`. It takes `raster` and `bbox`."""
        return self._ask(_query.search(min, max, options), options)

    def value(self, x: float, y: float, *, raster: str | None = None) -> int | float | None:
        """The value of the cell that holds a point; None on nodata or off the raster."""
        return self._handle.value(self._handle.choose(True, raster), x, y)

    def read(
        self, window: Any = None, *, raster: str | None = None, scaled: bool = True
    ) -> np.ma.MaskedArray[Any, Any]:
        """A raster's cells, masked where they are not valid.

        window: ((first row, end row), (first column, end column)), two slices or a rasterio Window. By default all.
        scaled: False leaves out any scale and offset, and gives the cells bit for bit as they were stored.
        """
        spec = self._rasters[self._handle.choose(True, raster)]
        whole = Window.parse(window, spec["rows"], spec["cols"])
        cells, mask = np.empty(whole.shape, spec["type"]), np.empty(whole.shape, bool)
        step = max(_CELLS_PER_READ // _TILE_ROWS // max(whole.shape[1], 1), 1) * _TILE_ROWS
        for top in range(whole.top, whole.bottom, step):
            part = whole._replace(top=top, bottom=min(top + step, whole.bottom))
            buffers = self._handle.read(spec["name"], (part.top, part.bottom), (part.left, part.right))
            for array, buffer in zip((cells, mask), buffers, strict=True):
                array[part.within(whole).slices] = np.frombuffer(buffer, array.dtype).reshape(part.shape)
        if scaled and (spec["scale"], spec["offset"]) != (1, 0):
            return np.ma.MaskedArray(cells.astype(float) * spec["scale"] + spec["offset"], mask, fill_value=np.nan)
        return np.ma.MaskedArray(cells, mask, fill_value=spec["nodata"])

    def info(self) -> dict[str, Any]:
        """The CRS and the layers, as `k2 info --json` gives them."""
        return self._handle.info()

    def counters(self) -> dict[str, int]:
        """The work done since the store was opened, as `--explain` counts it."""
        return self._handle.counters()

    def export(self, path: FilePath, *, raster: str | None = None, vector: str | None = None) -> None:
        """Writes a raster as .tif, or a vector layer as .gpkg, .fgb or .geojson."""
        is_raster = Path(path).suffix.lower() in (".tif", ".tiff")
        if (vector if is_raster else raster) is not None:
            raise ArgumentError(f"{path}: a raster is exported as .tif, and a vector layer as .gpkg, .fgb or .geojson")
        self._handle.export(is_raster, self._handle.choose(is_raster, raster or vector), os.fspath(path))

    def verify(self) -> None:
        """Checks every page and every structure, and raises `DamagedError` at the first fault."""
        self._handle.verify()

    def close(self) -> None:
        """Lets go of the file, once any running query has ended."""
        self._open, self._is_closed = None, True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        if self._path is None:
            raise TypeError("a temporary store cannot be pickled; build it at a path")
        # A copy opens the file only when it is used, since a scheduler that passes it on may not see the file.
        return {"_path": self._path, "_reading": self._reading, "_open": None, "_is_closed": False}

    def __repr__(self) -> str:
        layers = f": rasters {[*self._rasters]}, vectors {[*self._vectors]}" if self._open else ""
        return f"<k2store.Store {self._path or '(temporary)'}{layers}>"

    @property
    def _handle(self) -> _native.Handle:
        if self._is_closed:
            raise ArgumentError(f"{self._path or 'a temporary store'}: the store is closed; open it again")
        self._open = handle = self._open or _native.open(str(self._path), self._reading)
        return handle

    def _release(self) -> None:
        """Lets go of the file until it is next needed, and keeps what is known of the layers."""
        _ = self._info
        self._open = None

    @cached_property
    def _info(self) -> dict[str, Any]:
        return self.info()

    @cached_property
    def _rasters(self) -> dict[str, dict[str, Any]]:
        return {raster["name"]: raster for raster in self._info["rasters"]}

    @cached_property
    def _vectors(self) -> dict[str, dict[str, Any]]:
        return {vector["name"]: vector for vector in self._info["vectors"]}

    def _ask(self, request: Request, options: Mapping[str, Any], weights: Any = None) -> pa.Table:
        raster, vector, imports = options.get("raster"), options.get("vector"), _query.import_options(options)
        if imports and all(source is None or self._is_stored(source) for source in (raster, vector, weights)):
            raise ArgumentError(f"{next(iter(imports))}= does nothing on a store; give it to k2store.build")
        chosen = Chosen()
        for source in raster if isinstance(raster, list | tuple) else [raster] * (raster is not None):
            store, name = self._find(source, lambda source: layers(source, None, imports))
            chosen.rasters += [store._layer(True, name) for name in ([name] if name else store._rasters or [None])]
        if vector is not None:
            store, name = self._find(vector, lambda source: layers(None, source, imports, bool(request.include)))
            chosen.vector = store._layer(False, name)
        if weights is not None:
            # The other options for reading describe the values, not the weights.
            place: dict[str, Any] = {key: imports[key] for key in ("transform", "raster_crs") if key in imports}
            store, name = self._find(weights, lambda source: layers(source, None, place))
            chosen.weights = store._layer(True, name)
        return request.run(self._handle, chosen)

    def _is_stored(self, source: Any) -> bool:
        """A layer's name wins over a file's. What is neither is taken as a name, so that the error lists the layers."""
        if not isinstance(source, str):
            return isinstance(source, Store)
        is_file = os.path.isfile(source) or any(mark in source for mark in "/*?") or is_geometry_text(source)
        return source in self._rasters or source in self._vectors or not is_file

    def _find(self, source: Any, layers_of: Callable[[Any], Layers]) -> tuple["Store", str | None]:
        """The store that holds a layer, built if need be, and the layer's name if one was given."""
        if self._is_stored(source):
            return (source, None) if isinstance(source, Store) else (self, source)
        return Store(replace(layers_of(source), matching=self._handle), self._reading), None

    def _layer(self, is_raster: bool, name: str | None) -> Layer:
        return self._handle, self._handle.choose(is_raster, name)
