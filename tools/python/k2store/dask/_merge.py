"""Puts together the rows of several tasks, where they need only be chosen or sorted. The engine merges statistics."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._query import Request


def best(request: Request, *frames: pd.DataFrame) -> pd.DataFrame:
    """A feature among the best of all is among the best of every piece and period that has its best value."""
    rows = pd.concat(frames, ignore_index=True)
    value = rows.select_dtypes("number").columns[-1] if request.get("by") else "value"
    keys = [value, *(key for key in ("fid", "time", "row", "col") if key in rows)]
    rising = [key != value or bool(request.get("lowest")) for key in keys]
    ranked = rows.dropna(subset=value).sort_values(keys, ascending=rising).drop_duplicates("fid").iloc[: request.k]
    return ranked.assign(rank=np.arange(1, len(ranked) + 1))


def samples(*frames: pd.DataFrame) -> pd.DataFrame:
    """Every piece gives the same rows, and only one has a value for each point."""
    merged = frames[0]
    for frame in frames[1:]:
        merged = merged.where(merged.notna(), frame.set_axis(merged.columns, axis=1))
    return merged


def cells(frames: Sequence[pd.DataFrame], kept: pd.DataFrame | None) -> pd.DataFrame:
    """The cells of a join in order. `kept` has the features and times that reach their share, if one is asked."""
    rows = pd.concat(frames, ignore_index=True)
    keys = [key for key in ("fid", "time") if key in rows]
    if kept is not None:
        rows = rows.merge(kept[keys], on=keys)
    return rows.sort_values([*keys, "row", "col"])
