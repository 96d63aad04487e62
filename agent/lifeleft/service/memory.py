"""Giving freed memory back to the system, which glibc does not do while later blocks are still in use."""

import ctypes

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)


def release_free_memory() -> None:
    if _trim:
        _trim(0)
