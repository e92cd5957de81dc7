"""A plain DataFrame, which the engine reads as a Parquet file. So it finds its coordinates as those of any table."""

import os
import shutil
import tempfile
import weakref
from typing import Any

import pyarrow as pa

from ._vectors import is_geopandas, with_nulls


def is_plain_frame(source: Any) -> bool:
    return hasattr(source, "iloc") and hasattr(source, "columns") and not is_geopandas(source)


class TableFile(os.PathLike[str]):
    """The file lasts as long as this does."""

    def __init__(self, frame: Any) -> None:
        import pyarrow.parquet

        folder = tempfile.mkdtemp(prefix="k2store-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        # Messages show this name.
        self._path = os.path.join(folder, "DataFrame")
        columns = [_column(values) for _, values in frame.items()]
        table = pa.Table.from_arrays(columns, [str(name) for name in frame.columns])
        pyarrow.parquet.write_table(table, self._path, compression="none")

    def __fspath__(self) -> str:
        return self._path


def _column(values: Any) -> pa.Array:
    """Shapes become WKT, and values of mixed types text."""
    try:
        if values.dtype.name != "geometry":
            array = pa.array(values, from_pandas=True)
            return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
    except (pa.ArrowException, OverflowError):
        pass
    return pa.array(
        [None if value is None else str(getattr(value, "wkt", value)) for value in with_nulls(values)], pa.string()
    )
