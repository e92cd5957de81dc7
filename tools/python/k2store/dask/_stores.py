"""Sorts the stores of a query into mosaics, and finds the layers to use in each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .. import _query
from .._inputs import is_path, layers
from .._query import Request
from .._store import Store
from ..errors import ArgumentError, InputError
from ._tasks import Source, opened, packed
from ._tiles import Tile


@dataclass(frozen=True)
class Mosaic:
    """What is answered as one raster."""

    # For the `store` column, if there is one.
    label: Any
    tiles: Sequence[Tile]
    # All tiles are asked about this one layer, so their fids and their runs of features agree.
    features: Source
    vector: str


def mosaics(stores: Any, request: Request, options: Mapping[str, Any], weights: Any) -> list[Mosaic]:
    def tiles_of(given: Any) -> list[Tile]:
        listed = [given] if is_path(given) or isinstance(given, Store) else list(given)
        if not listed:
            raise ArgumentError("there is no store to ask; give a path, or a list or dict of them")
        return [_tile(_shared(store), request, options.get("raster"), weights) for store in listed]

    if isinstance(weights, Store):
        _shared(weights)
    elif not isinstance(weights, str | None):
        raise ArgumentError("weights must be where the workers can read them; give a raster's name, or a Store")
    if isinstance(stores, Mapping) and stores:
        groups = [(label, tiles_of(given)) for label, given in stores.items()]
    else:
        tiles = tiles_of(stores)
        are_dates = len(tiles) > 1 and len({tile.grid for tile in tiles}) == 1
        groups = [(str(tile.store.path), [tile]) for tile in tiles] if are_dates else [(None, tiles)]
    for _, tiles in groups:
        _check_distinct(tiles)

    everything = [tile.store for _, tiles in groups for tile in tiles]
    vector, imports = options.get("vector"), _query.import_options(options)
    if isinstance(vector, Store) or vector is None or any(store._is_stored(vector) for store in everything):
        if imports:
            raise ArgumentError(f"{next(iter(imports))}= does nothing on a store; give it to k2store.build")
        outside: Source | None = _shared(vector) if isinstance(vector, Store) else None
    else:
        new = replace(layers(None, vector, imports, bool(request.include)), matching=everything[0]._handle)
        outside = packed(new, threads=0)
    if outside is not None:
        name = opened(outside)._handle.choose(False, None)
        return [Mosaic(label, tiles, outside, name) for label, tiles in groups]
    return [Mosaic(label, tiles, *_own_layer(tiles, everything, vector)) for label, tiles in groups]


def _shared(given: Any) -> Store:
    if not isinstance(given, Store):
        return Store(given)
    if given.path is None:
        raise ArgumentError("workers cannot read a temporary store; build it at a path that they share")
    return opened(given)


def _tile(store: Store, request: Request, raster: Any, weights: Any) -> Tile:
    own_weights = [store._handle.choose(True, weights)] if isinstance(weights, str) else []
    wanted = list(raster) if isinstance(raster, list | tuple) else [] if raster is None else [raster]
    if not all(isinstance(name, str) for name in wanted):
        raise ArgumentError("rasters must be in the stores, where the workers can read them; give raster= a name")
    if not wanted and request.kind in ("zonal", "categories"):
        wanted = [name for name in store._rasters if name not in own_weights]
    tile = Tile(store, [store._handle.choose(True, name) for name in wanted or [None]], own_weights)
    store._release()
    return tile


def _check_distinct(tiles: Sequence[Tile]) -> None:
    seen: dict[Any, Tile] = {}
    for tile in tiles:
        if (other := seen.setdefault(tile.grid, tile)) is not tile:
            raise ArgumentError(
                f"{other.store.path} and {tile.store.path} have the same extent, so they are not two tiles; "
                "give a dict of each date to its list of tiles"
            )


def _own_layer(tiles: Sequence[Tile], everything: Sequence[Store], name: str | None) -> tuple[Store, str]:
    """That of the first tile that has one; or else of the first of all the stores."""

    def holders(stores: Sequence[Store]) -> list[Store]:
        return [store for store in stores if (store._vectors if name is None else name in store._vectors)]

    def chosen(store: Store) -> str:
        return opened(store)._handle.choose(False, name)

    def outline(store: Store) -> tuple[Any, ...]:
        layer = store._vectors[chosen(store)]
        return layer["features"], layer["bounds"], layer["fields"]

    first, *others = holders([tile.store for tile in tiles]) or holders(everything)[:1] or everything[:1]
    for other in others:
        if outline(other) != outline(first):
            raise InputError(
                f"{first.path} and {other.path} hold different features, so their fids cannot be merged; "
                "give the whole layer as vector=, or the stores as a dict to have each answered by itself"
            )
    return first, chosen(first)
