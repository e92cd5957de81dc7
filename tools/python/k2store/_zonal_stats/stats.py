"""rasterstats' statistics, from the engine's."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from .._query import Request
from ..errors import ArgumentError
from .sources import Grid, Zones

Row = dict[Any, Any]

_DEFAULT = ["count", "min", "max", "mean"]
# The engine's statistics behind each one that is of the valid cells, in the order of rasterstats' keys.
_OF_VALUES = {
    "min": ["min"],
    "max": ["max"],
    "mean": ["mean"],
    "count": ["count"],
    "sum": ["sum"],
    "std": ["stdev"],
    "median": ["median"],
    "majority": ["majority"],
    "minority": ["minority"],
    "unique": ["variety"],
    "range": ["min", "max"],
}
_OF_GAPS = ["nodata", "nan"]
_PERCENTILE = "percentile_"


@dataclass
class Wanted:
    # Those of the valid cells, percentiles last; and those of the other cells.
    of_values: list[str]
    of_gaps: list[str]
    percentiles: dict[str, float]
    categorical: bool
    category_map: Mapping[Any, Any]

    @classmethod
    def parse(
        cls, stats: str | Iterable[str] | None, categorical: bool, category_map: Mapping[Any, Any] | None
    ) -> "Wanted":
        known = [*_OF_VALUES, *_OF_GAPS]
        if isinstance(stats, str):
            stats = known if stats in ("*", "ALL") else stats.split()
        names = list(stats or ([] if categorical else _DEFAULT))
        percentiles = {name: _percent(name, known) for name in names if name not in known}
        of_values, of_gaps = ([name for name in group if name in names] for group in (_OF_VALUES, _OF_GAPS))
        return cls([*of_values, *percentiles], of_gaps, percentiles, categorical, category_map or {})

    def of_zones(self, grid: Grid, zones: Zones, rule: str) -> list[Row]:
        needed = ["count", *(stat for name in self.of_values for stat in _OF_VALUES.get(name, []))]
        needed += ["nodata", "outside"] if self.of_gaps else []
        table = _ask(grid, zones, Request("zonal", {"rule": rule}, stats=list(dict.fromkeys(needed))))
        found = {name: array.astype(float) for name, array in table.items()}
        found["count"] = counts = found["count"].astype(np.int64)
        if "variety" in found:
            found["variety"] = table["variety"]
        columns = {name: found[stats[0]] for name, stats in _OF_VALUES.items() if name in self.of_values}
        if "range" in columns:
            with np.errstate(invalid="ignore"):
                columns["range"] = found["max"] - found["min"]
        if self.categorical or self.percentiles:
            histogram = _ask(grid, zones, Request("categories", {"rule": rule}))
            columns |= {name: _percentile(histogram, counts, q) for name, q in self.percentiles.items()}
        if self.of_gaps:
            gaps = _gaps(grid, zones, rule, found["nodata"], found["outside"])
            columns |= {name: gaps[name] for name in self.of_gaps}

        rows: list[Row] = [{} for _ in range(len(counts))]
        if self.categorical:
            keys = [self.category_map.get(key, key) for key in histogram["value"].tolist()]
            cells = histogram["count"].astype(np.int64).tolist()
            starts = np.searchsorted(histogram["fid"], np.arange(len(counts) + 1)).tolist()
            rows = [dict(zip(keys[start:end], cells[start:end], strict=True)) for start, end in pairwise(starts)]
        for name, column in columns.items():
            for row, value in zip(rows, column.tolist(), strict=True):
                row[name] = value
        blank = self._blank()
        for fid in np.flatnonzero(counts == 0).tolist():
            rows[fid].update(blank)
        return rows

    def of_array(self, zone: Any, before: Row) -> Row:
        """For the array that a `zone_func` made. What lies on no valid cell is as it was `before`."""
        cells, gaps = np.ma.compressed(zone), {name: before[name] for name in self.of_gaps}
        if not cells.size:
            return self._blank() | gaps
        (keys, counts), numbers = np.unique(cells, return_counts=True), cells.astype(float)
        formulas: dict[str, Callable[[Any], float]] = {
            "count": len,
            "majority": lambda _: float(keys[counts.argmax()]),
            "minority": lambda _: float(keys[counts.argmin()]),
            "unique": lambda _: len(keys),
        }
        pairs = zip(keys.tolist(), counts.tolist(), strict=True) if self.categorical else ()
        row = {self.category_map.get(key, key): count for key, count in pairs}
        for name in self.of_values:
            if name in self.percentiles:
                row[name] = float(np.percentile(numbers, self.percentiles[name]))
            elif name in formulas:
                row[name] = formulas[name](numbers)
            else:
                row[name] = float(getattr(np, "ptp" if name == "range" else name)(numbers))
        return row | gaps

    def _blank(self) -> Row:
        return {name: 0 if name == "count" else None for name in self.of_values}


def _ask(grid: Grid, zones: Zones, request: Request, marks_nan: bool = False) -> dict[str, Any]:
    """The answer's columns, with 0 where a value is missing."""
    return {name: column.data for name, column in grid.ask(request, zones, marks_nan).items()}


def _percent(name: str, known: list[str]) -> float:
    try:
        if name.startswith(_PERCENTILE) and 0 <= (percent := float(name.removeprefix(_PERCENTILE))) <= 100:
            return percent
    except ValueError:
        pass
    raise ArgumentError(f"there is no statistic {name!r}; choose from {known}, and percentile_0 to percentile_100")


def _percentile(histogram: dict[str, Any], counts: Any, percent: float) -> Any:
    """NumPy's, which interpolates between two cells where the engine's own takes one."""
    values, passed = histogram["value"], np.cumsum(histogram["count"].astype(np.int64))
    if not len(values):
        return np.zeros(len(counts))
    place, starts = np.maximum(counts - 1, 0) * (percent / 100), np.cumsum(counts) - counts
    low, high = (
        values[np.searchsorted(passed, starts + rank.astype(np.int64), "right").clip(max=len(values) - 1)].astype(float)
        for rank in (np.floor(place), np.ceil(place))
    )
    with np.errstate(invalid="ignore"):
        return np.where(low == high, low, low + (high - low) * (place % 1))


def _gaps(grid: Grid, zones: Zones, rule: str, masked: Any, outside: Any) -> dict[str, Any]:
    """The engine counts NaN as nodata. rasterstats counts it apart, and takes what is off the raster as nodata."""
    nans = np.zeros_like(masked)
    if grid.cell_type.startswith("float"):
        nans = _ask(grid, zones, Request("zonal", {"rule": rule}, stats=["sum"]), marks_nan=True)["sum"]
        if math.isnan(grid.nodata):
            return {"nodata": masked - nans, "nan": nans + outside}
    return {"nodata": masked - nans + outside, "nan": nans}
