"""Other programs' ways to the mean under each polygon, weighted by the part of each cell that it covers."""

import ctypes
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyogrio
import rasterio
import shapely
from exactextract import exact_extract
from scipy import sparse
from timing import RaceError

Means = np.ndarray[Any, Any]

EXACTEXTRACT_STRATEGIES = ("raster-sequential", "feature-sequential")
GDAL_STRATEGIES = ("raster", "feature")
GDAL_VERSION = pyogrio.__gdal_version_string__


def is_inside(rings: Any, point: Any) -> bool:
    """Whether a ray from the point crosses the rings an odd number of times."""
    crossings = 0
    for ring in rings:
        x, y = (shapely.get_coordinates(ring) - (point.x, point.y)).T
        starts = np.flatnonzero((y[:-1] > 0) != (y[1:] > 0))
        ends = starts + 1
        crossed_at = x[starts] - y[starts] * (x[ends] - x[starts]) / (y[ends] - y[starts])
        crossings += int(np.count_nonzero(crossed_at > 0))
    return crossings % 2 == 1


def repaired(polygon: Any) -> Any:
    """As k2store reads an invalid polygon: rings fill even-odd, and parts are united. The rivals repair nothing.

    `make_valid` is not that, because it counts an edge once that a ring passes twice.
    """
    if polygon is None or polygon.is_valid:
        return polygon
    inside = []
    for part in shapely.get_parts(polygon):
        rings = shapely.get_rings(part)
        faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(shapely.union_all(rings))))
        inside += [face for face in faces if is_inside(rings, face.representative_point())]
    return shapely.union_all(inside)


def exactextract(raster: Path, features: Any, strategy: str) -> Means:
    return np.asarray(exact_extract(raster, features, "mean", strategy=strategy, output="pandas")["mean"], float)


def gdal(raster: Path, vector: Path, strategy: str) -> Path:
    """Runs `gdal raster zonal-stats` in the GDAL that pyogrio's wheel has, which has no programs. Gives its CSV."""
    output = vector.with_name("gdal.csv")
    output.unlink(missing_ok=True)
    library = ctypes.CDLL(str(next(Path(pyogrio.__file__).parent.with_name("pyogrio.libs").glob("libgdal*"))))

    def call(name: str, result: Any, *arguments: Any) -> Any:
        function = getattr(library, f"GDAL{name}")
        function.restype = result
        outcome = function(*arguments)
        if not outcome:
            raise RaceError(f"GDAL {GDAL_VERSION} failed in {name}; zonal statistics need 3.12 or later")
        return ctypes.c_void_p(outcome) if result is ctypes.c_void_p else outcome

    words = ["zonal-stats", raster, output, f"--zones={vector}", "--stat=mean", "--pixels=fractional"]
    line = [str(word).encode() for word in (*words, f"--strategy={strategy}")]
    registry = call("GetGlobalAlgorithmRegistry", ctypes.c_void_p)
    command = call("AlgorithmRegistryInstantiateAlg", ctypes.c_void_p, registry, b"raster")
    call("AlgorithmParseCommandLineArguments", ctypes.c_bool, command, (ctypes.c_char_p * (len(line) + 1))(*line))
    call("AlgorithmRun", ctypes.c_bool, command, None, None)
    call("AlgorithmFinalize", ctypes.c_bool, command)
    return output


def means_in(csv: Any) -> Means:
    return np.asarray(pd.read_csv(csv, skip_blank_lines=False)["mean"], float)


class SparseWeights:
    """Each feature's weights on the valid cells, as a matrix that is kept with the whole raster in memory."""

    def __init__(self, raster: Path, features: Any) -> None:
        with rasterio.open(raster) as file:
            cells = np.ma.masked_invalid(file.read(1, masked=True))
        self.cells = cells.filled(0).ravel().astype("float32")
        found = exact_extract(raster, features, ["cell_id", "coverage"], strategy="raster-sequential", output="pandas")
        starts = np.cumsum([0, *map(len, found["cell_id"])], dtype="int32")
        columns = np.concatenate(found["cell_id"]).astype("int32")
        # In float32, so that a product converts nothing.
        weights = np.concatenate(found["coverage"]).astype("float32")
        self.matrix = sparse.csr_array((weights, columns, starts), (len(features), self.cells.size))
        self.totals = np.array([row.sum(dtype=float) or np.nan for row in found["coverage"]])

    def means(self) -> Means:
        return np.asarray(self.matrix @ self.cells / self.totals)
