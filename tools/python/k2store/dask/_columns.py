"""The columns of a lazy frame, which Dask must know before anything is computed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import pyarrow as pa

from .. import _native
from .._query import Request
from .._warn import collecting
from ..errors import ArgumentError, InputError
from ._mosaics import Mosaic
from ._sources import opened
from ._tasks import Step, to_frame

_NEVER_MISSING = {"fid", "rank", "cells", "row", "col"}
# The last of this many parts of a layer is its last few features.
_MOST_PARTS = 2**32 - 1


@dataclass(frozen=True)
class Columns:
    # With no rows, and no `store` column.
    meta: pd.DataFrame
    labels: pd.CategoricalDtype
    is_grouped: bool

    @classmethod
    def of(cls, mosaics: Sequence[Mosaic], request: Request, rasters: Sequence[str]) -> "Columns":
        """Asking for them also checks the arguments."""
        shared = _schema(mosaics[0], request, rasters)
        for mosaic in mosaics[1:]:
            own = _schema(mosaic, request, rasters)
            differing = [pair for pair in zip(own.types, shared.types, strict=False) if pair[0] != pair[1]]
            if own.names != shared.names or not all(_is_number(kind) for pair in differing for kind in pair):
                raise InputError(
                    f"{mosaic.tiles[0].store.path} and {mosaics[0].tiles[0].store.path} give different columns; "
                    "choose layers that are alike with raster= and vector="
                )
            shared = pa.schema(a if a == b else a.with_type(pa.float64()) for a, b in zip(own, shared, strict=True))

        features = mosaics[0].common.features
        first = (request.kind == "topk") + (not request.get("group"))
        own_names = set(shared.names) - set(shared.names[first : first + features.attributes] if features else ())
        never_missing = own_names & ({"fid"} if request.kind == "sample" else _NEVER_MISSING)
        meta = to_frame(shared.empty_table()).astype(dict.fromkeys(never_missing, "int64"))
        labels = pd.Index([mosaic.label for mosaic in mosaics if mosaic.label is not None], tupleize_cols=False)
        return cls(meta, pd.CategoricalDtype(labels), bool(request.get("group")))

    def finish(self, label: Any, frame: pd.DataFrame) -> pd.DataFrame:
        """Gives a partition the names and types that were promised."""
        if self.is_grouped:
            frame = frame.drop(columns="fid")
        frame = frame.set_axis(self.meta.columns, axis=1) if len(frame) else self.meta
        return self.labelled(label, frame.astype(self.meta.dtypes.to_dict()).reset_index(drop=True))

    def labelled(self, label: Any, frame: pd.DataFrame) -> pd.DataFrame:
        if label is None:
            return frame
        frame = frame.rename(columns={"store": "store_2"})
        code = list(self.labels.categories).index(label)
        frame.insert(0, "store", pd.Categorical.from_codes([code] * len(frame), dtype=self.labels))
        return frame


def _is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def _schema(mosaic: Mosaic, request: Request, rasters: Sequence[str]) -> pa.Schema:
    request = replace(request, columns_only=True)
    if request.get("wide"):
        if request.kind == "categories" or any(side.keyword == "zones" for side in mosaic.common.sides):
            raise ArgumentError(
                "wide=True would take its columns from the categories or zones that are found, and Dask must know "
                "them beforehand; leave it off, and call pivot on the result"
            )
        features = mosaic.common.features
        has_geometry = features and _native.vector_outline(opened(features.source)._handle, features.name)["bounds"]
        # Its columns come from its rows, so it is asked of a few features.
        request = replace(request.changed(where=None), part=(_MOST_PARTS - 1, _MOST_PARTS) if has_geometry else (0, 1))
    # The tasks will give the warnings.
    with collecting():
        return Step(request, rasters).table(mosaic.tiles[0].store, mosaic.common).schema
