"""The raster and the features, read as rasterstats reads them: with no reprojection, scale or offset."""

import errno
import importlib
import importlib.util
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .. import _native
from .._inputs import AsStored, Layers, RasterLayer, VectorLayer, bands, chosen_band, is_geometry_text, is_path
from .._query import RasterSource, Request, Sources, to_masked
from .._rasters import Band
from .._store import Store
from .._values import Bounds, Transform, crs_text, whole
from .._vectors import feature_list, features, is_geopandas
from .._warn import ignoring, warn
from .._windows import Window
from .._xarray import Described, describe, is_data_array
from ..errors import InputError, MissingFileError

# What rasterstats masks in a raster that has no nodata.
_DEFAULT_NODATA = -999

T = TypeVar("T")
Columns = dict[str, np.ma.MaskedArray[Any, Any]]


def require(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"these arguments need {module.partition('.')[0]}; install k2store[gdal]") from error


def _is_virtual(path: Any) -> bool:
    return ":" in str(path) or str(path).startswith("/vsi")


def _leaves_to_gdal(error: Exception, path: Any, module: str) -> bool:
    """Whether to try `module` on what the engine does not read: other formats, folders, and GDAL's virtual paths."""
    is_foreign = isinstance(error, InputError | IsADirectoryError) or _is_virtual(path)
    return is_foreign and importlib.util.find_spec(module) is not None


def _open(
    source: Any, layer: int | str, keeps_features: bool, use: Callable[[VectorLayer, dict[str, Any]], T]
) -> tuple[T, list[Any]]:
    """What `use` makes of the features, and if asked for, the features themselves as GeoJSON."""
    is_file = is_path(source) and not is_geometry_text(source)
    if is_file and not _is_virtual(source) and not os.path.exists(source):
        raise MissingFileError(errno.ENOENT, os.strerror(errno.ENOENT), os.fspath(source))
    if is_file and not keeps_features and (layer == 0 or isinstance(layer, str)):
        try:
            return use(VectorLayer("zones", os.fspath(source)), {"layer": str(layer)} if layer else {}), []
        except (InputError, OSError) as error:
            if not _leaves_to_gdal(error, source, "pyogrio"):
                raise
    crs = crs_text(source.crs) if is_geopandas(source) else None
    if is_file:
        source, crs = _read_with_gdal(source, layer)
    kept = feature_list("vectors", source) if keeps_features else []
    origin = features("vectors", kept if keeps_features else source, with_fields=False)
    origin.crs = origin.crs or crs
    return use(VectorLayer("vectors", origin), {}), [_with_mapping(feature) for feature in kept]


@dataclass
class Zones:
    store: Store
    # GeoJSON-like, and kept only if asked for.
    features: list[Any]

    @classmethod
    def open(cls, source: Any, layer: int | str = 0, keeps_features: bool = False) -> "Zones":
        return cls(*_open(source, layer, keeps_features, lambda found, imports: Store(Layers([], [found], imports))))

    @property
    def bounds(self) -> Bounds | None:
        bounds = self.store.info()["vectors"][0]["bounds"]
        return tuple(bounds) if bounds else None


@dataclass
class Vertices:
    x: Any
    y: Any
    # Where each feature's start, and where the last end.
    starts: list[int]
    crs: str | None
    features: list[Any]

    @classmethod
    def read(cls, source: Any, layer: int | str, keeps_features: bool) -> "Vertices":
        (doubles, starts, crs), kept = _open(source, layer, keeps_features, _native.vertices)
        x, y = np.frombuffer(doubles).reshape(-1, 2).T
        return cls(x, y, starts, crs, kept)


def with_properties(found: list[Any], rows: list[dict[Any, Any]]) -> list[Any]:
    """Copies of the features, each with its row among its properties."""
    pairs = zip(found, rows, strict=True)
    return [{**feature, "properties": {**(feature.get("properties") or {}), **row}} for feature, row in pairs]


def _read_with_gdal(path: Any, layer: int | str) -> tuple[list[Any], str | None]:
    raw, errors = require("pyogrio.raw"), require("pyogrio.errors")
    try:
        meta, fids, geometries, columns = raw.read(path, layer=layer, return_fids=True)
    except (errors.DataSourceError, errors.DataLayerError) as error:
        raise InputError(f"{path}: {error}") from error
    if geometries is None:
        raise InputError(f"{path}: the layer has no geometry; choose another with layer=")
    rows = zip(fids, geometries, *(column.tolist() for column in columns), strict=True)
    found = [
        {"type": "Feature", "id": str(fid), "geometry": wkb, "properties": dict(zip(meta["fields"], row, strict=True))}
        for fid, wkb, *row in rows
    ]
    return found, meta["crs"]


def _with_mapping(feature: Any) -> Any:
    geometry = feature["geometry"]
    if isinstance(geometry, str | bytes):
        shapely = require("shapely")
        geometry = shapely.from_wkt(geometry) if isinstance(geometry, str) else shapely.from_wkb(geometry)
    is_plain = geometry is None or isinstance(geometry, Mapping)
    return {**feature, "geometry": geometry if is_plain else geometry.__geo_interface__}


@dataclass
class Grid:
    origin: str | Band | Described
    band: int
    shape: tuple[int, int]
    cell_type: str
    transform: Transform
    crs: str | None
    nodata: float

    @classmethod
    def open(cls, source: Any, band: int, affine: Any, nodata: float | None) -> "Grid":
        origin: str | Band | Described | None = None
        # A VRT may name files that only GDAL reads, and rasterstats counts its gaps as 0.
        if is_path(source) and os.fspath(source).lower().endswith(".vrt") and importlib.util.find_spec("rasterio"):
            source, affine = require("rasterio").open(source), None
        if is_path(source):
            try:
                facts, origin = _native.describe(os.fspath(source), whole("band", band, 1)), os.fspath(source)
            except (InputError, OSError) as error:
                if not _leaves_to_gdal(error, source, "rasterio"):
                    raise
                source, affine = require("rasterio").open(source), None
        if is_data_array(source):
            # rasterstats ignores the band of an array with one.
            band = 1 if getattr(source, "ndim", 0) == 2 else whole("band", band, 1)
            origin = describe("raster", source, affine)
            with ignoring("input", "crs"):
                facts = _native.describe(origin, band)
        if origin is None:
            found = bands("raster", source, affine)
            # rasterstats ignores the band of an array with one.
            origin = chosen_band("raster", found, 1 if getattr(source, "ndim", 0) == 2 else band)
            facts = vars(origin)
        if not facts.get("has_transform", True):
            raise InputError(f"the raster's grid is {facts['grid']}, and has no transform; use k2store.zonal or sample")
        marker = next(value for value in (nodata, facts["nodata"], _DEFAULT_NODATA) if value is not None)
        return cls(origin, band, facts["shape"], facts["cell_type"], tuple(facts["transform"]), facts["crs"], marker)

    @property
    def window(self) -> Window:
        return Window(0, 0, *self.shape)

    def ask(self, request: Request, vector: Zones | VectorLayer, marks_nan: bool = False) -> Columns:
        # The engine finds the blocks of a file that the features need. What Python holds is cropped for it.
        bounds = self._around(vector) if isinstance(vector, Zones) and not isinstance(self.origin, str) else None
        return ask(request, self._layer(bounds, marks_nan), vector)

    def store(self, zones: Zones) -> Store:
        """Of just the cells around the features."""
        return Store(Layers([self._layer(self._around(zones), marks_nan=False)]))

    def holds(self, zones: Zones) -> bool:
        return not zones.bounds or Window.around(zones.bounds, self.transform).hull(self.window) == self.window

    def warn_if_apart(self, crs: str | None) -> None:
        if self.crs and crs and not _native.same_crs(self.crs, crs):
            cause = "the features' CRS is not the raster's, and like rasterstats this does not reproject"
            warn(f"{cause}; k2store.zonal and k2store.sample do", "crs")

    def _around(self, zones: Zones) -> Bounds:
        return zones.bounds or Window(0, 0, 1, 1).bounds(self.transform)

    def _layer(self, bounds: Bounds | None, marks_nan: bool) -> RasterLayer:
        return RasterLayer("raster", self.origin, AsStored(self.band, self.nodata, bounds, marks_nan))


def ask(request: Request, raster: RasterSource, vector: Zones | VectorLayer) -> Columns:
    sources = Sources(rasters=[raster], vector=vector.store._handle if isinstance(vector, Zones) else vector)
    # The raster has no CRS on purpose, and rasterstats says nothing of features that miss it.
    with ignoring("crs", "layers_apart", "empty_features", "partly_off"):
        table = request.run(sources)
    return {name: to_masked(table[name].chunk(0)) for name in table.column_names}
