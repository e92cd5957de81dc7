"""The raster and the features, read as rasterstats reads them: with no reprojection, scale or offset."""

import importlib
import importlib.util
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .. import _native
from .._inputs import Crop, Layers, RasterLayer, VectorLayer, bands, chosen_band, is_geometry_text, is_path
from .._rasters import Band
from .._store import Store
from .._values import Bounds, Transform, crs_text, whole
from .._vectors import feature_list, features, is_geopandas
from .._warn import warn
from .._windows import Window
from ..errors import InputError

# What rasterstats masks in a raster that has no nodata.
_DEFAULT_NODATA = -999


def require(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"these arguments of zonal_stats need {module.partition('.')[0]}; install k2store[gdal]"
        ) from error


def _leaves_to_gdal(error: Exception, path: Any, module: str) -> bool:
    """Whether to try `module` on what the engine does not read: other formats, folders, and GDAL's virtual paths."""
    is_virtual = ":" in str(path) or str(path).startswith("/vsi")
    is_foreign = isinstance(error, InputError | IsADirectoryError) or is_virtual
    return is_foreign and importlib.util.find_spec(module) is not None


@dataclass
class Zones:
    store: Store
    crs: str | None
    # GeoJSON-like, and kept only if asked for.
    features: list[Any]

    @classmethod
    def open(cls, source: Any, layer: int | str = 0, keeps_features: bool = False) -> "Zones":
        is_file = is_path(source) and not is_geometry_text(source)
        if is_file and not keeps_features and (layer == 0 or isinstance(layer, str)):
            try:
                return cls._build(VectorLayer("zones", os.fspath(source), str(layer) if layer else None), [])
            except (InputError, OSError) as error:
                if not _leaves_to_gdal(error, source, "pyogrio"):
                    raise
        crs = crs_text(source.crs) if is_geopandas(source) else None
        if is_file:
            source, crs = _read_with_gdal(source, layer)
        kept = feature_list("vectors", source) if keeps_features else []
        origin = features("vectors", kept if keeps_features else source, with_fields=False)
        origin.crs = origin.crs or crs
        return cls._build(VectorLayer("vectors", origin), [_with_mapping(feature) for feature in kept])

    @classmethod
    def _build(cls, layer: VectorLayer, kept: list[Any]) -> "Zones":
        store = Store(Layers(vectors=[layer]))
        return cls(store, store.info()["crs"], kept)

    @property
    def bounds(self) -> Bounds | None:
        bounds = self.store.info()["vectors"][0]["bounds"]
        return tuple(bounds) if bounds else None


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
    origin: str | Band
    band: int
    shape: tuple[int, int]
    cell_type: str
    transform: Transform
    crs: str | None
    nodata: float

    @classmethod
    def open(cls, source: Any, band: int, affine: Any, nodata: float | None) -> "Grid":
        origin: str | Band | None = None
        if is_path(source):
            try:
                facts, origin = _native.describe(os.fspath(source), whole("band", band, 1)), os.fspath(source)
            except (InputError, OSError) as error:
                if not _leaves_to_gdal(error, source, "rasterio"):
                    raise
                source, affine = require("rasterio").open(source), None
        if origin is None:
            found = bands("raster", source, affine)
            # rasterstats ignores the band of an array with one.
            origin = chosen_band("raster", found, 1 if getattr(source, "ndim", 0) == 2 else band)
            facts = vars(origin)
        marker = next(value for value in (nodata, facts["nodata"], _DEFAULT_NODATA) if value is not None)
        return cls(origin, band, facts["shape"], facts["cell_type"], tuple(facts["transform"]), facts["crs"], marker)

    @property
    def window(self) -> Window:
        return Window(0, 0, *self.shape)

    def store(self, zones: Zones, marks_nan: bool = False) -> Store:
        """Of just the cells around the features."""
        crop = Crop(zones.bounds or Window(0, 0, 1, 1).bounds(self.transform), self.nodata, marks_nan)
        return Store(Layers([RasterLayer("raster", self.origin, self.band, crop=crop)]))

    def holds(self, zones: Zones) -> bool:
        return not zones.bounds or Window.around(zones.bounds, self.transform).hull(self.window) == self.window

    def warn_if_apart(self, zones: Zones) -> None:
        if self.crs and zones.crs and not _native.same_crs(self.crs, zones.crs):
            warn("the features' CRS is not the raster's, and zonal_stats does not reproject; k2store.build does")
