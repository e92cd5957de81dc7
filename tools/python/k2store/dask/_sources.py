"""How a worker comes by a store: it opens the one that the caller saw, or gets its bytes with the graph."""

import os
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import _native
from .._inputs import Layers
from .._query import Reading
from .._store import Store
from .._warn import ignoring
from ..errors import ArgumentError, ChangedError


@dataclass(frozen=True)
class Shared:
    """One version of a store that every worker can read. It holds no file open, and no secret."""

    path: Path | str
    reading: Reading
    stamp: str

    @classmethod
    def of(cls, store: Store) -> "Shared":
        if store.path is None:
            raise ArgumentError("workers cannot read a temporary store; build it at a path that they share")
        if store._has_secrets:
            raise ArgumentError(
                f"{store.path}: its URL has a password or a query string, which must not travel in a task graph; "
                "give an s3:// URL, and the workers their own AWS_* variables"
            )
        return cls(store.path, store._reading, store.stamp)

    def open(self) -> Store:
        store = Store(self.path, self.reading)
        if store.stamp != self.stamp:
            raise ChangedError(f"{self.path}: the store changed after the question was put; put it again")
        return store

    def check_after_use(self) -> None:
        """A mapping shows whatever is written over its file. A remote store pins its version by itself."""
        if isinstance(self.path, Path):
            self.open()


Source = Shared | bytes


def as_store(given: Any) -> Store:
    return given if isinstance(given, Store) else Store(given)


def packed(layers: Layers, threads: int) -> bytes:
    with tempfile.TemporaryDirectory() as folder, ignoring("layers_apart"):
        path = os.path.join(folder, "packed.k2")
        _native.build(path, layers, False, threads)
        return Path(path).read_bytes()


def opened(source: Source) -> Store:
    """A Store for one use. Workers keep their tasks, and thousands of tiles must not stay open with them."""
    if isinstance(source, Shared):
        return source.open()
    with tempfile.NamedTemporaryFile(suffix=".k2") as file:
        file.write(source)
        file.flush()
        return Store(file.name)
