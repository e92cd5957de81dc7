"""The task graph: one query for each run of features and each piece of raster that it reaches, then the merges."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dask.dataframe as dd
import pandas as pd
import pyarrow as pa
from dask.delayed import delayed

from .._query import Request
from .._values import whole
from ..errors import InputError
from ._merge import Merge, best, partial_request
from ._stores import Mosaic, mosaics
from ._tasks import Step, opened, task, to_frame
from ._tiles import Piece, pieces

_FEATURES_PER_PARTITION = 25_000
# A small layer may still have large features, so it is split too: into about this many runs in all.
_FEWEST_PARTITIONS = 16
_FEATURES_PER_LEAF = 16
_NEVER_MISSING = {"fid", "rank", "cells", "row", "col"}


def lazy_frame(
    stores: Any, request: Request, options: Mapping[str, Any], partitions: int | None, weights: Any = None
) -> dd.DataFrame:
    found = mosaics(stores, request, options, weights)
    meta = _meta(found, request, weights)
    labels = pd.CategoricalDtype(
        pd.Index([mosaic.label for mosaic in found if mosaic.label is not None], tupleize_cols=False)
    )
    # Packed features enter the graph once, however many tasks take them.
    shipped = {id(mosaic.features): mosaic.features for mosaic in found}
    sources = {key: delayed(source, traverse=False) for key, source in shipped.items()}
    parts: list[Any] = []
    for mosaic in found:
        holder = opened(mosaic.features)
        count = _partitions(partitions, holder._vectors[mosaic.vector]["features"], len(found))
        runs = holder._handle.part_bounds(mosaic.vector, count)
        finish = task(partial(_finish, meta, mosaic.label, labels), "frame")
        parts += map(finish, _answers(mosaic, sources[id(mosaic.features)], runs, request, weights))
    frame: dd.DataFrame = dd.from_delayed(parts, _finish(meta, found[0].label, labels, meta), verify_meta=False)
    return frame


def _partitions(asked: int | None, features: int, mosaic_count: int) -> int:
    wanted = max(math.ceil(features / _FEATURES_PER_PARTITION), math.ceil(_FEWEST_PARTITIONS / mosaic_count))
    most = max(math.ceil(features / _FEATURES_PER_LEAF), 1)
    return min(wanted if asked is None else whole("partitions", asked, 1), most)


def _answers(
    mosaic: Mosaic, features: Any, runs: Sequence[Sequence[float] | None], request: Request, weights: Any
) -> list[Any]:
    first, is_tiled, is_ranked = mosaic.tiles[0], len(mosaic.tiles) > 1, request.kind in ("highest", "lowest")
    asked = partial_request(request) if is_tiled else request
    cut = pieces(mosaic.tiles) if is_tiled else [Piece(first.store, first.rasters)]
    shares = [(piece, bbox) for piece in cut for bbox in piece.boxes(request.bbox)]
    cell_size = max(map(abs, (*first.transform[1:3], *first.transform[4:])))
    merge = task(partial(best, request) if is_ranked else Merge(request, first.rasters, first.transform), "merge")
    answers = []
    for index, box in enumerate(runs):
        reached = [share for share in shares if share[0].may_meet(box, cell_size)]
        frames = []
        # A run that reaches no cell still has its rows of empty statistics, and any tile can give them.
        for piece, bbox in reached or [(Piece(first.store, first.rasters), request.bbox)]:
            part = replace(asked, bbox=bbox, part=(index, len(runs)))
            step = Step(part, piece.rasters, mosaic.vector, weights, piece.corner)
            frames.append(task(step, request.kind)(piece.source, features))
        answers.append(merge(*frames) if is_tiled else frames[0])
    return [merge(*answers)] if is_ranked else answers


def _meta(found: Sequence[Mosaic], request: Request, weights: Any) -> pd.DataFrame:
    """The answer's columns, with no rows. Asking for them also checks the arguments before anything is computed."""

    def schema(mosaic: Mosaic) -> pa.Schema:
        step = Step(replace(request, columns_only=True), mosaic.tiles[0].rasters, mosaic.vector, weights)
        return step.table(mosaic.tiles[0].store, mosaic.features).schema

    shared = schema(found[0])
    for mosaic in found[1:]:
        own = schema(mosaic)
        differing = [pair for pair in zip(own.types, shared.types, strict=False) if pair[0] != pair[1]]
        are_numbers = all(pa.types.is_integer(it) or pa.types.is_floating(it) for pair in differing for it in pair)
        if own.names != shared.names or not are_numbers:
            raise InputError(
                f"{mosaic.tiles[0].store.path} and {found[0].tiles[0].store.path} give different columns; "
                "choose layers that are alike with raster= and vector="
            )
        shared = pa.schema(a if a == b else a.with_type(pa.float64()) for a, b in zip(own, shared, strict=True))
    meta = to_frame(shared.empty_table())
    after_fid = shared.names.index("fid") + 1
    own_columns = set(shared.names) - set(shared.names[after_fid : after_fid + len(request.include)])
    return meta.astype(dict.fromkeys(own_columns & _NEVER_MISSING, "int64"))


def _finish(meta: pd.DataFrame, label: Any, labels: pd.CategoricalDtype, frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.set_axis(meta.columns, axis=1).astype(meta.dtypes.to_dict()).reset_index(drop=True)
    if label is not None:
        frame = frame.rename(columns={"store": "store_2"})
        frame.insert(
            0, "store", pd.Categorical.from_codes([list(labels.categories).index(label)] * len(frame), dtype=labels)
        )
    return frame
