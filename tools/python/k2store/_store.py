"""An open store."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self, Unpack

import numpy as np
import pyarrow as pa

from . import _native
from ._inputs import Layers
from ._options import CalcOptions, CellOptions, JoinOptions, SampleOptions, TopKOptions, ZonalOptions, spelled_out
from ._query import Reading, Request, Sources
from ._secrets import discreet
from ._values import FilePath, Names, crs_text, duration_text, time_text
from ._windows import Window
from .errors import ArgumentError

# `read` returns to Python this often, so that it can be stopped and needs little memory beyond its result.
_CELLS_PER_READ = 1 << 22
_TILE_ROWS = 256
_MAPPED = Reading()
_MOST_NAMES_SHOWN = 4


class Store:
    """Rasters and vector layers in one file, open for questions, which give Arrow tables. `open` and `build` make one.

    Threads may share it, and it pickles as its path and options.

    A question's `raster` and `vector` are needed only where the store has several or none. Each is a layer's name,
    another Store, or anything that `build` takes, and so are `weights`, `counts`, `zones` and the rasters of `only`.
    """

    def __init__(self, source: FilePath | Layers, reading: Reading = _MAPPED) -> None:
        self._reading = replace(reading, cold=False)
        self._is_closed = False
        self._path: Path | str | None = None
        # Its URL has a password or a query string, which only the open handle keeps.
        self._has_secrets = False
        if isinstance(source, Layers):
            self._open: _native.Handle | None = _native.temporary(source, reading)
            return
        self._open = _native.open(os.fspath(source), reading)
        url = self._open.url()
        self._path = url or Path(source).absolute()
        self._has_secrets = url is not None and url.replace("://", ":/") != os.fspath(source).replace("://", ":/")

    @property
    def path(self) -> Path | str | None:
        """The store's file, or its URL without any password or query string; None if it is temporary."""
        return self._path

    @property
    def stamp(self) -> str:
        """A checksum of all that the store holds, the same for every copy of it."""
        return self._handle.stamp()

    @property
    def rasters(self) -> list[str]:
        """The names of the rasters, and then of the series, whose steps are rasters named `NAME.N`."""
        return self._handle.raster_names()

    @property
    def vectors(self) -> list[str]:
        """The names of the vector layers."""
        return self._handle.vector_names()

    @property
    def crs(self) -> str | None:
        """The CRS of the vector layers and the first raster, as `EPSG:n`, WKT or a PROJ string."""
        return self._handle.crs()

    @spelled_out
    def zonal(
        self, stats: Names | None = None, *, raster: Any = None, vector: Any = None, **options: Unpack[ZonalOptions]
    ) -> pa.Table:
        """Statistics of the cells under each feature: `fid`, then `stats`. With no features, they are of the whole raster.

        stats: from count, sum, mean, min, max, min_x, min_y, max_x, max_y, stdev, variance, median, q0 to q100,
            majority, minority, variety, share, nodata, outside and steps. By default count, mean, min and max.
        """
        return self._ask(Request.zonal(stats, options), raster, vector, options)

    @spelled_out
    def join(
        self,
        min: float | None = None,
        max: float | None = None,
        *,
        raster: Any = None,
        vector: Any = None,
        **options: Unpack[JoinOptions],
    ) -> pa.Table:
        """The features on valid cells from `min` to `max`: `fid, cells`."""
        return self._ask(Request.parse("join", options, min=min, max=max), raster, vector, options)

    @spelled_out
    def topk(self, k: int = 10, *, raster: Any = None, vector: Any = None, **options: Unpack[TopKOptions]) -> pa.Table:
        """The `k` features with the highest cells: `rank, fid, value, row, col, x, y`."""
        return self._ask(Request.topk(k, options), raster, vector, options)

    @spelled_out
    def sample(
        self, x: Any = None, y: Any = None, *, raster: Any = None, vector: Any = None, **options: Unpack[SampleOptions]
    ) -> Any:
        """The values at the points of a vector layer: `fid`, then each raster.

        With `x` and `y`, arrays of coordinates in the raster's CRS, it gives a masked array of their shape instead, and
        takes only `raster`, `method` and `within`.
        """
        if x is None and y is None:
            return self._ask(Request.parse("sample", options), raster, vector, options)
        given = {"vector": vector, **options}
        for name in sorted(given.keys() - {"method", "within"}):
            if given[name] is not None and given[name] is not False:
                raise ArgumentError(f"{name} does not go with x and y; give the points as vector instead")
        xs, ys = _coordinates(x, y)
        chosen = self._handle.choose(True, raster)
        method = options.get("method") or "nearest"
        dtype, (values, mask) = self._handle.sample(chosen, xs.ravel(), ys.ravel(), method, options.get("within"))
        shape = xs.shape
        return np.ma.MaskedArray(np.frombuffer(values, dtype).reshape(shape), np.frombuffer(mask, bool).reshape(shape))

    @spelled_out
    def search(
        self, min: float | None = None, max: float | None = None, *, raster: Any = None, **options: Unpack[CellOptions]
    ) -> pa.Table:
        """The valid cells from `min` to `max`: `row, col, x, y, value`."""
        return self._ask(Request.parse("search", options, min=min, max=max), raster, None, options)

    @spelled_out
    def value(self, x: float, y: float, *, raster: str | None = None, **options: Unpack[CalcOptions]) -> Any:
        """The value of the cell that holds a point; None on nodata or off the raster.

        With `time`, or a `calc` whose result is a series, it gives a table of `time, value`.
        """
        request = replace(Request.parse("value", options), point=(x, y))
        if not request.get("calc") and request.get("time") is None:
            return self._handle.value(self._handle.choose(True, raster), x, y)
        table = self._ask(request, raster, None, {})
        return table[0][0].as_py() if table.shape == (1, 1) else table

    @discreet
    def read(
        self,
        window: Any = None,
        *,
        raster: str | None = None,
        time: Any = None,
        time_shift: Any = None,
        scaled: bool = True,
    ) -> np.ma.MaskedArray[Any, Any]:
        """A raster's cells, masked where they are not valid.

        window: ((first row, end row), (first column, end column)), two slices or a rasterio Window. By default all.
        time: the steps of a series, which are then the first of three dimensions.
        time_shift: first moves a series whose steps are shorter than a day.
        scaled: False leaves out any scale and offset, and gives the cells bit for bit as they were stored.
        """
        spec = _native.grid(self._handle, raster, time is not None)
        whole = Window.parse(window, spec["rows"], spec["cols"])
        if time is not None:
            shift = None if time_shift is None else duration_text(time_shift)
            facts, (cell_bytes, mask_bytes) = _native.read_steps(
                self._handle, spec["name"], time_text(time), shift, whole
            )
            shape = (facts["steps"], *whole.shape)
            steps = np.frombuffer(cell_bytes, facts["type"]).reshape(shape)
            return _masked(steps, np.frombuffer(mask_bytes, bool).reshape(shape), facts, scaled)
        cells = np.empty(whole.shape, spec["type"])
        mask = np.empty(whole.shape, bool)
        step = max(_CELLS_PER_READ // _TILE_ROWS // max(whole.shape[1], 1), 1) * _TILE_ROWS
        for top in range(whole.top, whole.bottom, step):
            part = whole._replace(top=top, bottom=min(top + step, whole.bottom))
            buffers = self._handle.read(spec["name"], (part.top, part.bottom), (part.left, part.right))
            for array, buffer in zip((cells, mask), buffers, strict=True):
                array[part.within(whole).slices] = np.frombuffer(buffer, array.dtype).reshape(part.shape)
        return _masked(cells, mask, spec, scaled)

    def info(self) -> dict[str, Any]:
        """The CRS and the layers, as `k2 info --json` gives them."""
        return self._handle.info()

    def counters(self) -> dict[str, int]:
        """The work done since the store was opened, as `--explain` counts it."""
        return self._handle.counters()

    @spelled_out
    def export(
        self,
        path: FilePath,
        *,
        raster: str | None = None,
        vector: str | None = None,
        output_crs: Any = None,
        **options: Unpack[CalcOptions],
    ) -> None:
        """Writes a raster as .tif; a series as .nc or .tif; or a vector layer as .gpkg, .fgb, .geojson, .parquet or .csv.

        output_crs: that of a vector layer's geometry. By default the store's, and for GeoJSON longitude and latitude.
        """
        rasters: list[Any] = [] if raster is None else [raster]
        sources = Sources(self._handle, self._reading, rasters, vector)
        _native.export(Request.parse("features", options), sources, os.fspath(path), crs_text(output_crs))

    def verify(self) -> None:
        """Checks every page and every structure, and raises `DamagedError` at the first fault."""
        self._handle.verify()

    def close(self) -> None:
        """Lets go of the file, once any running query has ended."""
        self._open = None
        self._is_closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        if self._path is None:
            raise TypeError("a temporary store cannot be pickled; build it at a path")
        if self._has_secrets:
            raise TypeError(f"{self._path}: a pickle would hold the password or query string of the store's URL")
        # A copy opens the file only when it is used, since a scheduler that passes it on may not see the file.
        return {
            "_path": self._path,
            "_reading": self._reading,
            "_open": None,
            "_is_closed": False,
            "_has_secrets": False,
        }

    def __repr__(self) -> str:
        layers = f": rasters {_brief(self.rasters)}, vectors {_brief(self.vectors)}" if self._open else ""
        return f"<k2store.Store {self._path or '(temporary)'}{layers}>"

    @property
    def _handle(self) -> _native.Handle:
        if self._is_closed:
            raise ArgumentError(f"{self._path or 'a temporary store'}: the store is closed; open it again")
        self._open = handle = self._open or _native.open(str(self._path), self._reading)
        return handle

    @cached_property
    def _info(self) -> dict[str, Any]:
        return self.info()

    @cached_property
    def _rasters(self) -> dict[str, dict[str, Any]]:
        return {raster["name"]: raster for raster in self._info["rasters"]}

    @cached_property
    def _vectors(self) -> dict[str, dict[str, Any]]:
        return {vector["name"]: vector for vector in self._info["vectors"]}

    def _ask(self, request: Request, raster: Any, vector: Any, options: Mapping[str, Any]) -> pa.Table:
        sources = Sources.parse(raster, vector, options, request.reads_attributes)
        return request.run(replace(sources, store=self._handle, reading=self._reading))


def _masked(cells: Any, mask: Any, packing: Mapping[str, Any], scaled: bool) -> np.ma.MaskedArray[Any, Any]:
    if scaled and (packing["scale"], packing["offset"]) != (1, 0):
        return np.ma.MaskedArray(cells.astype(float) * packing["scale"] + packing["offset"], mask, fill_value=np.nan)
    return np.ma.MaskedArray(cells, mask, fill_value=packing.get("nodata"))


def _brief(names: list[str]) -> str:
    shown = [repr(name) for name in names[:_MOST_NAMES_SHOWN]]
    more = [f"and {len(names) - len(shown)} more"] if len(names) > len(shown) else []
    return f"[{', '.join(shown + more)}]"


def _coordinates(x: Any, y: Any) -> list[np.ndarray[Any, Any]]:
    """Doubles of one shape, with NaN for those that are masked."""
    if x is None or y is None:
        raise ArgumentError("give both x and y, or name a layer of points with vector=")
    try:
        arrays: list[Any] = [np.ma.filled(np.ma.asarray(axis, dtype=float), np.nan) for axis in (x, y)]
        return [np.require(axis, requirements="A") for axis in np.broadcast_arrays(*arrays)]
    except (TypeError, ValueError) as cause:
        raise ArgumentError(f"x and y must be numbers, or arrays of them of one shape: {cause}") from None
