"""Sorts the stores of a question into mosaics, and finds the layers to use in each."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from .. import _native
from .._inputs import is_path, layers
from .._options import import_settings
from .._query import Request, Sources, conditions
from .._store import Store
from .._values import Transform
from ..errors import ArgumentError, InputError, UnknownNameError
from ._sources import Shared, Source, as_store, opened, packed
from ._tasks import Common, Features, Side, attribute_names, sources_of, to_frame

# Opening a remote store is mostly waiting.
_OPENED_AT_ONCE = 16


@dataclass(frozen=True)
class Tile:
    """What planning needs to know of a store. One that stands alone is the only tile of its mosaic."""

    store: Shared
    # The rasters and series that hold values, or that expressions name.
    layers: Sequence[str]
    # Those that stand beside the values.
    sides: Sequence[str]
    # The grid, type and times of each of those.
    outlines: Mapping[str, Mapping[str, Any]]
    vectors: Mapping[str, Mapping[str, Any]]
    # An expression also names a raster that is elsewhere.
    computes_with_others: bool

    @property
    def outline(self) -> Mapping[str, Any]:
        return self.outlines[self.layers[0]]

    @property
    def transform(self) -> Transform:
        return tuple(self.outline["transform"])

    @property
    def grid(self) -> tuple[Any, ...]:
        return _grid(self.outline)

    def has_one_grid(self, names: Sequence[str]) -> bool:
        return all(_grid(self.outlines[name]) == self.grid for name in names)

    def is_asked_about_time(self, request: Request) -> bool:
        is_timed = request.kind == "sample" or not request.options.keys().isdisjoint(("time", "per", "at", "calc"))
        return is_timed and any(outline["times"] for outline in self.outlines.values())


def _grid(outline: Mapping[str, Any]) -> tuple[Any, ...]:
    return outline["rows"], outline["cols"], *outline["transform"]


@dataclass(frozen=True)
class Mosaic:
    """What is answered as one raster."""

    # For the `store` column, if there is one.
    label: Any
    tiles: Sequence[Tile]
    # All tiles are asked about the same features, so their fids and their runs of features agree.
    common: Common


def raster_names(raster: Any) -> list[str]:
    names = list(raster) if isinstance(raster, list | tuple) else [] if raster is None else [raster]
    if not all(isinstance(name, str) for name in names):
        raise ArgumentError("rasters must be in the stores, where the workers can read them; give raster= a name")
    return names


def mosaics(stores: Any, request: Request, rasters: list[str], vector: Any, options: Mapping[str, Any]) -> list[Mosaic]:
    is_labelled = isinstance(stores, Mapping) and bool(stores)
    listed = {label: _listed(given) for label, given in (stores if is_labelled else {None: stores}).items()}
    first = as_store(next(iter(listed.values()))[0])
    sides = _sides(first, options)
    beside = Common(None, sides, None)
    with sources_of(Shared.of(first), beside, rasters) as sources, ThreadPoolExecutor(_OPENED_AT_ONCE) as pool:
        coming = {
            label: pool.map(lambda store: _tile(as_store(store), request, sources), given)
            for label, given in listed.items()
        }
        groups = [(label, list(tiles)) for label, tiles in coming.items()]
    everything = [tile for _, tiles in groups for tile in tiles]
    if not is_labelled and len(everything) > 1 and len({tile.grid for tile in everything}) == 1:
        groups = [(str(tile.store.path), [tile]) for tile in everything]
    for _, tiles in groups:
        _check_distinct(tiles)

    labels = Path(request.get("labels")).read_bytes() if isinstance(request.get("labels"), str) else None
    outside = _outside_layer(vector, everything, first, request, options)
    has_imports = bool(import_settings(options)) or options.get("transform") is not None
    if has_imports and not any(isinstance(source, bytes) for source in (outside, *(side.raster for side in sides))):
        raise ArgumentError("options for reading files do nothing on a store; give them to k2store.build")

    @cache
    def common(source: Source, name: str | None) -> Common:
        return Common(_features(source, name, request), sides, labels)

    is_of_whole = request.kind in ("zonal", "categories") and not any(tile.vectors for tile in everything)
    if vector is None and (is_of_whole or options.get("zones") is not None):
        return [Mosaic(label, tiles, Common(None, sides, labels)) for label, tiles in groups]
    if outside is not None:
        return [Mosaic(label, tiles, common(outside, None)) for label, tiles in groups]
    return [Mosaic(label, tiles, common(_holder(tiles, everything, vector), vector)) for label, tiles in groups]


def _listed(given: Any) -> list[Any]:
    stores = [given] if is_path(given) or isinstance(given, Store) else list(given)
    if not stores:
        raise ArgumentError("there is no store to ask; give a path, or a list or dict of them")
    return stores


def _sides(store: Store, options: Mapping[str, Any]) -> list[Side]:
    def side(keyword: str, given: Any, condition: str = "") -> Side:
        if isinstance(given, Store):
            return Side(keyword, Shared.of(given), condition)
        if isinstance(given, str) and _is_name(store, given):
            return Side(keyword, given, condition)
        place = {name: options.get(name) for name in ("transform", "raster_crs")}
        # One file stands at every time, whatever its name.
        if isinstance(given, Mapping) or is_path(given) and not os.path.isfile(given):
            place["dates"] = options.get("dates")
        return Side(keyword, packed(layers(given, None, place), threads=0), condition)

    given = {keyword: options.get(keyword) for keyword in ("weights", "counts", "zones")}
    sides = [side(keyword, raster) for keyword, raster in given.items() if raster is not None]
    return sides + [side("only", raster, condition) for raster, condition in conditions(options.get("only"))]


def _is_name(store: Store, text: str) -> bool:
    """As in one process: a layer's name wins over a file's, and what is neither is a name that is not found."""
    try:
        return bool(_native.outline(store._handle, text))
    except UnknownNameError:
        return not (os.path.isfile(text) or any(sign in text for sign in "/*?"))


def _tile(store: Store, request: Request, sources: Sources) -> Tile:
    shared = Shared.of(store)
    if not all(_is_name(store, str(name)) for name in sources.rasters):
        raise ArgumentError(f"{store.path} has no such raster, and workers read no files; build them into stores")
    values, sides, computes_with_others = _native.reads(request, replace(sources, store=store._handle))
    outlines = {name: _native.outline(store._handle, name) for name in (*sides, *values)}
    vectors = {name: _native.vector_outline(store._handle, name) for name in store.vectors}
    return Tile(shared, values, sides, outlines, vectors, computes_with_others)


def _check_distinct(tiles: Sequence[Tile]) -> None:
    seen: dict[Any, Tile] = {}
    for tile in tiles:
        if (other := seen.setdefault(tile.grid, tile)) is not tile:
            raise ArgumentError(
                f"{other.store.path} and {tile.store.path} have the same extent, so they are not two tiles; "
                "give a dict of each date to its list of tiles"
            )


def _outside_layer(
    vector: Any, tiles: Sequence[Tile], first: Store, request: Request, options: Mapping[str, Any]
) -> Source | None:
    """The features, if they are in none of the stores."""
    if isinstance(vector, Store):
        return Shared.of(vector)
    if vector is None or isinstance(vector, str) and any(vector in tile.vectors for tile in tiles):
        return None
    new = layers(None, vector, options, request.reads_attributes)
    return packed(replace(new, matching=first._handle), threads=0)


def _holder(tiles: Sequence[Tile], everything: Sequence[Tile], name: str | None) -> Shared:
    """The first tile that has the features; or else the first of all the stores that has."""

    def chosen(tile: Tile) -> list[Any]:
        return [outline for own, outline in tile.vectors.items() if name in (None, own)]

    first, *others = list(filter(chosen, tiles)) or list(filter(chosen, everything))[:1] or everything[:1]
    for other in others:
        if chosen(other) != chosen(first):
            raise InputError(
                f"{first.store.path} and {other.store.path} hold different features, so their fids cannot be merged; "
                "give the whole layer as vector=, or the stores as a dict to have each answered by itself"
            )
    return first.store


def _features(source: Source, name: str | None, request: Request) -> Features:
    handle = opened(source)._handle
    name = handle.choose(False, name)
    sources = Sources(handle, vector=name)
    listing = Request("features").changed(include=request.get("include"))
    if not request.get("group"):
        return Features(source, name, replace(listing, columns_only=True).run(sources).num_columns - 1)
    table = listing.changed(where=request.get("where"), group=request.get("group")).run(sources)
    fields = attribute_names(len(request.get("group")))
    groups = to_frame(table.select(range(len(fields))).rename_columns(fields))
    return Features(source, name, table.num_columns, groups.assign(fid=range(len(groups))))
