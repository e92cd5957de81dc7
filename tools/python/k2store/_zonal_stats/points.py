"""`point_query`, with the arguments and the results of rasterstats' function."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from .._inputs import VectorLayer
from .._query import Request
from .._secrets import discreet
from .._values import to_cells, to_coordinates
from .._vectors import Points
from ..errors import ArgumentError
from .sources import Grid, Vertices, with_properties


@discreet
def point_query(
    vectors: Any,
    raster: Any,
    band: int = 1,
    layer: int | str = 0,
    nodata: float | None = None,
    affine: Any = None,
    interpolate: str = "bilinear",
    property_name: str = "value",
    geojson_out: bool = False,
    boundless: bool = True,
    engine: str | None = None,
    chunk_size: int | None = None,
) -> list[Any]:
    """The value at each point, or a list of those at each vertex, as `rasterstats.point_query` gives them.

    vectors, raster, band, layer, nodata, affine: as for `zonal_stats`.
    interpolate: "nearest", or "bilinear", which takes the nearest cell where any of the four is not valid.
    geojson_out: gives GeoJSON features, with the values among their properties as `property_name`.
    boundless: False refuses points that need a cell off the raster.
    engine, chunk_size: have no effect.

    `k2store.sample` also reprojects, applies scale and offset, and gives a DataFrame.
    """
    if interpolate not in ("nearest", "bilinear"):
        raise ArgumentError(f"there is no interpolate {interpolate!r}; choose nearest or bilinear")
    grid = Grid.open(raster, band, affine, nodata)
    vertices = Vertices.read(vectors, layer, keeps_features=geojson_out)
    grid.warn_if_apart(vertices.crs)
    rows, cols = to_cells(grid.transform, vertices.x, vertices.y)
    values = (_nearest if interpolate == "nearest" else _bilinear)(grid, rows, cols, boundless)
    answers = [values[start] if end == start + 1 else values[start:end] for start, end in pairwise(vertices.starts)]
    return with_properties(vertices.features, [{property_name: it} for it in answers]) if geojson_out else answers


def gen_point_query(*args: Any, **kwargs: Any) -> Iterator[Any]:
    """`point_query` as a generator. All the work is done for the first item."""
    yield from point_query(*args, **kwargs)


def _cells(grid: Grid, rows: Any, cols: Any, boundless: bool) -> np.ma.MaskedArray[Any, Any]:
    """Those in these whole rows and columns, in their shape."""
    is_off = (rows < 0) | (rows >= grid.shape[0]) | (cols < 0) | (cols >= grid.shape[1])
    if not boundless and is_off.any():
        raise ArgumentError("a point needs a cell outside the raster's extent; leave it out, or leave boundless=True")
    x, y = to_coordinates(grid.transform, rows.ravel() + 0.5, cols.ravel() + 0.5)
    found = grid.ask(Request("sample"), VectorLayer("points", Points(x, y), is_in_store_crs=True))["raster"]
    return found.reshape(rows.shape)


def _nearest(grid: Grid, rows: Any, cols: Any, boundless: bool) -> list[Any]:
    return list(_cells(grid, np.floor(rows), np.floor(cols), boundless).tolist())


def _bilinear(grid: Grid, rows: Any, cols: Any, boundless: bool) -> list[Any]:
    top = np.round(rows) - 1
    left = np.round(cols) - 1
    down = rows - top - 0.5
    across = cols - left - 0.5
    # The four cells of each point, from the top left by rows.
    corners = _cells(grid, top + np.array([[0], [0], [1], [1]]), left + np.array([[0], [1], [0], [1]]), boundless)
    weights = np.array([(1 - down) * (1 - across), (1 - down) * across, down * (1 - across), down * across])
    with np.errstate(invalid="ignore"):
        values: list[Any] = (corners.data.astype(float) * weights).sum(axis=0).tolist()
    beside_gaps = np.flatnonzero(np.ma.getmaskarray(corners).any(axis=0))
    nearest = (2 * np.round(down) + np.round(across)).astype(int)[beside_gaps]
    for point, value in zip(beside_gaps.tolist(), corners[nearest, beside_gaps].tolist(), strict=True):
        values[point] = value
    return values
