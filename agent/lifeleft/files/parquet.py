"""Parquet files."""

import io

import numpy as np

from lifeleft.errors import InputError
from lifeleft.files.labels import clean_label
from lifeleft.files.table import Table, as_cells, check_size


def read_parquet(table: Table, raw: bytes) -> None:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
        check_size(table.source, file.metadata.num_rows, file.metadata.num_columns)
        content = file.read(use_threads=False).flatten()
        kept = [
            (clean_label(name), as_cells(column.cast(pyarrow.string()).fill_null("").to_pylist()))
            for name, column in zip(content.column_names, content.columns, strict=True)
            if not pyarrow.types.is_nested(column.type) and not name.startswith("__index_level_")
        ]
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"cannot read {table.source} as Parquet: {error}") from None
    table.typed = True
    rows = np.arange(1, content.num_rows + 1, dtype=np.int64)
    table.fill([name for name, _ in kept], [cells for _, cells in kept], rows, "row")
