"""Named records for kernels. A record is a pointer, so it is cheaper to pass than a tuple of arrays.

A class with annotations declares one, and is never instantiated. A kernel reads part of a belief by name
through a view of the same bytes: `belief[:width].view(record_dtype(Header))[0].age`.
"""

import functools
from typing import Any, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

Records = NDArray[Any]


@functools.cache
def record_dtype(declared: Any) -> np.dtype[Any]:
    """A field is a float, an int, another declared record, or `Annotated[Floats, length]`."""
    if declared in (float, int):
        return np.dtype(np.float64 if declared is float else np.int64)
    if get_args(declared):
        return np.dtype((np.float64, get_args(declared)[1:]))
    fields = get_type_hints(declared, include_extras=True)
    # np.record keeps the fields readable as attributes when the JIT is off.
    return np.dtype((np.record, [(name, record_dtype(field)) for name, field in fields.items()]))


def one_record(declared: type, *fields: object) -> Records:
    """An array of one record, which numba takes in far less time than a bare record."""
    return np.array([fields], record_dtype(declared))
