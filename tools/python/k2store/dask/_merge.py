"""Makes one answer of those that the same features got from several pieces of a mosaic."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._query import Request
from .._values import Transform, to_cells
from .._warn import warn
from ..errors import ArgumentError
from ._tasks import Side

_MEAN = ["count", "sum", "min", "max", "mean"]
# What each piece must report for a statistic to be merged.
_INGREDIENTS = {
    "count": ["count"],
    "sum": ["sum"],
    "nodata": ["nodata"],
    "share": ["share"],
    "mean": _MEAN,
    "variance": [*_MEAN, "variance"],
    "stdev": [*_MEAN, "variance"],
    "min": ["min"],
    "max": ["max"],
    **{f"{end}_{axis}": [end, f"{end}_x", f"{end}_y"] for end in ("min", "max") for axis in "xy"},
}
_OTHER_NAMES = {"avg": "mean", "average": "mean", "std": "stdev", "stddev": "stdev", "var": "variance"}
# The columns that tell the rows of an answer apart, before any category.
_KEYS = ("fid", "zone", "raster", "time")
# By how much a share may fall short, as in one process.
_ROUNDING = 1e-12
_MOST_OFF_UNWARNED = 0.01
_ONE_STORE = "or build the tiles into one store"


def best(request: Request, *frames: pd.DataFrame) -> pd.DataFrame:
    """A feature among the best of all is among the best of every piece and period that has its best value."""
    rows = pd.concat(frames, ignore_index=True)
    value = rows.columns[-1] if request.by else "value"
    keys = [value, *(key for key in ("fid", "time", "row", "col") if key in rows)]
    ranked = rows.dropna(subset=value).sort_values(keys, ascending=[key != value or request.lowest for key in keys])
    ranked = ranked.drop_duplicates("fid").iloc[: request.k]
    return ranked.assign(rank=np.arange(1, len(ranked) + 1))


@dataclass(frozen=True)
class Merge:
    request: Request
    sides: Sequence[Side]
    rasters: Sequence[str]
    # Of any tile. It puts cells in order of row and column.
    transform: Transform

    def requests(self) -> list[Request]:
        """What to ask each piece. A call takes a list of the pieces' answers for each of these."""
        request = self.request
        if request.kind == "sample" and (request.within is not None or request.method not in (None, "nearest")):
            raise ArgumentError(
                f"within= and bilinear values need cells of the next tile; leave them off, {_ONE_STORE}"
            )
        if request.kind == "join" and request.filter_only:
            raise ArgumentError("the `status` of filter_only cannot be merged across tiles; leave filter_only off")
        if request.kind == "join" and request.min_share is not None:
            shares = replace(request, min_share=0.0, cells=False, cell_weights=False, area=None, geodesic=False)
            return [shares, replace(request, min_share=None)] if request.cells else [shares]
        if not self._stats:
            return [request]
        if refused := [name for name in self._stats if name not in _INGREDIENTS]:
            raise ArgumentError(
                f"{', '.join(refused)} cannot be merged across tiles; choose from {', '.join(_INGREDIENTS)}, "
                f"or take categories=True, {_ONE_STORE}"
            )
        if "share" in self._stats and any(side.keyword == "zones" for side in self.sides):
            raise ArgumentError(f"no tile knows the whole of a zone, and so its share; leave share out, {_ONE_STORE}")
        wanted = [*self._stats, "min", *(("count", "nodata", "share") if self._tells_what_is_off else ())]
        stats = list(dict.fromkeys(part for name in wanted for part in _INGREDIENTS[name]))
        return [replace(request, kind="zonal", stats=stats, by=None, lowest=False, wide=False)]

    @property
    def _stats(self) -> list[str]:
        names = [self.request.by] if self.request.by else self.request.stats
        return [_OTHER_NAMES.get(name.lower(), name.lower()) for name in names]

    @property
    def _tells_what_is_off(self) -> bool:
        """Where nothing but nodata and the mosaic's edge keeps a cell out, `share` tells the two apart."""
        request = self.request
        limits = (request.min, request.max, request.min_coverage, request.bbox, request.area)
        is_plain = not self.sides and all(limit is None for limit in limits)
        return is_plain and request.kind == "zonal" and "share" not in self._stats

    def __call__(self, frames: Sequence[pd.DataFrame], cells: Sequence[pd.DataFrame] | None = None) -> pd.DataFrame:
        request = self.request
        if request.kind == "sample":
            return _samples(frames)
        if request.kind == "topk" and not request.by:
            return best(request, *frames)
        rows = pd.concat(frames, ignore_index=True)
        if "raster" in rows:
            rows["raster"] = pd.Categorical(rows["raster"], self.rasters)
        keys = [name for name in rows.columns if name in _KEYS]
        if request.kind == "join":
            return self._join(rows, keys, cells)
        if request.kind == "categories":
            return _categories(rows, keys)
        merged = self._statistics(_Groups(rows, keys), keys)
        if request.kind == "topk":
            merged.insert(0, "rank", 0)
            return best(request, merged)
        return _wide(merged, len(self._stats)) if request.wide else merged

    def _join(self, rows: pd.DataFrame, keys: list[str], cells: Sequence[pd.DataFrame] | None) -> pd.DataFrame:
        if "cells" not in rows:
            return rows.sort_values([*keys, "row", "col"])
        groups = _Groups(rows, keys)
        merged = groups.firsts().assign(cells=groups.total(groups.rows["cells"].to_numpy("int64")))
        if self.request.min_share is not None:
            merged["share"] = np.minimum(groups.total(groups.floats("share")), 1.0)
            merged = merged[merged["share"] >= self.request.min_share - _ROUNDING]
        if cells is None:
            return merged
        return self._join(pd.concat(cells).merge(merged[keys], on=keys), keys, None)

    def _statistics(self, groups: "_Groups", keys: list[str]) -> pd.DataFrame:
        firsts = groups.firsts()
        if self.request.kind == "zonal" and "zone" not in keys:
            self._warn(groups, firsts["fid"].to_numpy("int64"))
        whose = firsts[[name for name in firsts.columns if name in keys or name.startswith("#")]]
        stats = [pd.Series(self._stat(groups, name), name=place) for place, name in enumerate(self._stats)]
        return pd.concat([whose, *stats], axis=1)

    def _warn(self, groups: "_Groups", fids: Any) -> None:
        """Gives the warnings that are true of the mosaic, though not of its pieces."""
        total = len(np.unique(fids))
        has_cells = groups.total(groups.rows["min"].notna().to_numpy("int64")) > 0
        if empty := total - len(np.unique(fids[has_cells])):
            warn(f"{empty} of {total} features select no valid cell", "empty_features")
        if not self._tells_what_is_off:
            return
        valid, nodata, share = (groups.total(groups.floats(name)) for name in ("count", "nodata", "share"))
        if off := len(np.unique(fids[share * _ratio(valid + nodata, valid) < 1 - _MOST_OFF_UNWARNED])):
            text = f"{off} of {total} features lie more than 1% off the tiles; the statistic `share` says how much"
            warn(text, "partly_off")

    def _stat(self, groups: "_Groups", name: str) -> Any:
        if name in ("count", "sum", "nodata"):
            return groups.total(groups.floats(name))
        if name == "share":
            return np.minimum(groups.total(groups.floats(name)), 1.0)
        if name.startswith(("min", "max")):
            return self._extreme(groups, name)
        weights = groups.floats("count")
        means = groups.floats("mean")
        weight = groups.total(weights)
        least = groups.least(groups.floats("min"))
        greatest = groups.greatest(groups.floats("max"))
        # A sole piece's answer stands as it is. So does that of equal cells, whatever the rounding of the sums.
        is_sole = groups.total(groups.rows["min"].notna().to_numpy("int64")) == 1
        is_settled = is_sole | (least == greatest)
        mean = np.where(is_settled, groups.least(means), _ratio(groups.total(groups.floats("sum")), weight))
        if name == "mean":
            return mean
        # The parallel algorithm of Chan, Golub and LeVeque.
        variances = groups.floats("variance")
        with np.errstate(invalid="ignore", over="ignore"):
            scatter = weights * (variances + (means - mean[groups.ids]) ** 2)
        variance = _ratio(groups.total(np.where(weights != 0, scatter, 0)), weight)
        variance = np.where(is_settled, groups.least(variances), variance)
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


def _samples(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Every piece gives the same rows, and only one has a value for each point."""
    merged = frames[0]
    for frame in frames[1:]:
        merged = merged.where(merged.notna(), frame.set_axis(merged.columns, axis=1))
    return merged


def _categories(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    groups = _Groups(rows, [*keys, "from" if "from" in rows else "value"])
    merged = groups.firsts().assign(count=groups.total(groups.floats("count")))
    wholes = _Groups(merged, keys)
    counts = wholes.floats("count")
    fractions = _ratio(counts, wholes.total(counts)[wholes.ids])
    # A feature with no area has fractions but no counts. They stand if they came from one piece, and so add up to 1.
    own = groups.total(groups.floats("frac"))
    is_sole = np.isclose(wholes.total(own), 1)[wholes.ids]
    return merged.assign(frac=np.where(np.isnan(fractions) & is_sole, own, fractions))


def _wide(long: pd.DataFrame, stats: int) -> pd.DataFrame:
    """Each feature has a row for every raster and step, in the order of the wide columns."""
    rows_of_each = len(long) // max(long["fid"].nunique(), 1) or 1
    whose = long[[name for name in long.columns[:-stats] if name not in ("raster", "time")]]
    blocks = [whose.iloc[::rows_of_each], *(long.iloc[row::rows_of_each, -stats:] for row in range(rows_of_each))]
    return pd.concat([block.reset_index(drop=True) for block in blocks], axis=1)


class _Groups:
    """Rows in order of their keys. Unlike pandas' own groups, these sum infinities and NaN as the engine does."""

    def __init__(self, rows: pd.DataFrame, keys: list[str]) -> None:
        self.rows = rows.sort_values(keys, kind="stable", ignore_index=True)
        is_first = ~self.rows.duplicated(keys).to_numpy()
        self.starts = np.flatnonzero(is_first)
        self.ids = np.cumsum(is_first) - 1

    def firsts(self) -> pd.DataFrame:
        return self.rows.iloc[self.starts].reset_index(drop=True)

    def floats(self, name: str) -> Any:
        return self.rows[name].to_numpy(float, na_value=np.nan)

    def total(self, numbers: Any) -> Any:
        with np.errstate(invalid="ignore", over="ignore"):
            return np.add.reduceat(numbers, self.starts)

    def least(self, numbers: Any) -> Any:
        return np.fmin.reduceat(numbers, self.starts)

    def greatest(self, numbers: Any) -> Any:
        return np.fmax.reduceat(numbers, self.starts)


def _ratio(part: Any, whole: Any) -> Any:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(whole != 0, part / whole, np.nan)
