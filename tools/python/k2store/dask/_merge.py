"""Makes one answer of those that the same features got from several pieces of a mosaic."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._query import Request
from .._values import Transform, to_cells
from ..errors import ArgumentError
from ._tasks import included

_MEAN = ["count", "sum", "min", "max", "mean"]
# What each piece must report for a statistic to be merged.
_INGREDIENTS = {
    "count": ["count"],
    "sum": ["sum"],
    "nodata": ["nodata"],
    "mean": _MEAN,
    "variance": [*_MEAN, "variance"],
    "stdev": [*_MEAN, "variance"],
    "min": ["min"],
    "max": ["max"],
    **{f"{end}_{axis}": [end, f"{end}_x", f"{end}_y"] for end in ("min", "max") for axis in "xy"},
}


def partial_request(request: Request) -> Request:
    """What to ask each piece."""
    if request.kind == "join" and request.on_boxes:
        raise ArgumentError("the `status` of filter_only cannot be merged across tiles; leave filter_only off")
    if refused := [name for name in request.stats if name not in _INGREDIENTS]:
        raise ArgumentError(
            f"{', '.join(refused)} cannot be merged across tiles; choose from {', '.join(_INGREDIENTS)}, "
            "or take categories=True, or build the tiles into one store"
        )
    return replace(request, stats=list(dict.fromkeys(part for name in request.stats for part in _INGREDIENTS[name])))


def best(request: Request, *frames: pd.DataFrame) -> pd.DataFrame:
    """A feature among the best of all is among the best of every piece that has its best value."""
    order = [request.kind == "lowest", True, True, True]
    ranked = pd.concat(frames).sort_values(["value", "fid", "row", "col"], ascending=order).drop_duplicates("fid")
    ranked = ranked.iloc[: request.k]
    return ranked.assign(rank=np.arange(1, len(ranked) + 1))


@dataclass(frozen=True)
class Merge:
    request: Request
    rasters: Sequence[str]
    # Of any tile. It puts cells in order of row and column.
    transform: Transform

    def __call__(self, *frames: pd.DataFrame) -> pd.DataFrame:
        kind, rows = self.request.kind, pd.concat(frames, ignore_index=True)
        if kind == "cells":
            return rows.sort_values(["fid", "row", "col"])
        if "raster" in rows:
            rows["raster"] = pd.Categorical(rows["raster"], self.rasters)
        zone = ["fid", "raster"] if "raster" in rows else ["fid"]
        groups = _Groups(rows, [*zone, "value"] if kind == "categories" else zone)
        merged = groups.rows.iloc[groups.starts].reset_index(drop=True)
        if kind == "join":
            return merged.assign(cells=groups.total(groups.rows["cells"].to_numpy("int64")))
        if kind == "categories":
            merged["count"] = groups.total(groups.floats("count"))
            zones = _Groups(merged, zone)
            return merged.assign(frac=_ratio(zones.floats("count"), zones.total(zones.floats("count"))[zones.ids]))
        columns = [merged[name] for name in ("fid", *included(self.request), *zone[1:])]
        return pd.concat(columns + [pd.Series(self._stat(groups, name)) for name in self.request.stats], axis=1)

    def _stat(self, groups: "_Groups", name: str) -> Any:
        if name in ("count", "sum", "nodata"):
            return groups.total(groups.floats(name))
        if name.startswith(("min", "max")):
            return self._extreme(groups, name)
        weights, means = groups.floats("count"), groups.floats("mean")
        weight, low = groups.total(weights), np.fmin.reduceat(groups.floats("min"), groups.starts)
        # Equal cells keep the mean that each piece gave them, whatever the rounding of the sums.
        is_constant = (low == np.fmax.reduceat(groups.floats("max"), groups.starts)) & (weight != 0)
        mean = _ratio(groups.total(groups.floats("sum")), weight)
        mean = np.where(is_constant, np.fmin.reduceat(means, groups.starts), mean)
        if name == "mean":
            return mean
        with np.errstate(invalid="ignore", over="ignore"):
            scatter = weights * (groups.floats("variance") + (means - mean[groups.ids]) ** 2)
        variance = np.where(is_constant, 0.0, _ratio(groups.total(np.where(weights != 0, scatter, 0)), weight))
        return variance if name == "variance" else np.sqrt(variance)

    def _extreme(self, groups: "_Groups", name: str) -> Any:
        """From the piece with the extreme value; among equals, the one whose cell comes first."""
        end = name[:3]
        keys = pd.DataFrame({"group": groups.ids, "value": groups.rows[end]})
        if name != end:
            centres = groups.floats(f"{end}_x"), groups.floats(f"{end}_y")
            keys["row"], keys["col"] = np.floor(to_cells(self.transform, *centres))
        order = keys.sort_values(list(keys), ascending=[key != "value" or end == "min" for key in keys]).index
        return groups.rows[name].array[order[groups.starts]]


class _Groups:
    """Rows in order of their keys. Unlike pandas' own groups, these sum infinities and NaN as the engine does."""

    def __init__(self, rows: pd.DataFrame, keys: list[str]) -> None:
        self.rows = rows.sort_values(keys, kind="stable", ignore_index=True)
        is_first = ~self.rows.duplicated(keys).to_numpy()
        self.starts, self.ids = np.flatnonzero(is_first), np.cumsum(is_first) - 1

    def floats(self, name: str) -> Any:
        return self.rows[name].to_numpy(float, na_value=np.nan)

    def total(self, numbers: Any) -> Any:
        with np.errstate(invalid="ignore", over="ignore"):
            return np.add.reduceat(numbers, self.starts)


def _ratio(part: Any, whole: Any) -> Any:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(whole != 0, part / whole, np.nan)
