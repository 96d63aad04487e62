"""Marks the tests that hold a kernel against a slow, obvious twin. See test_twins.py."""

import functools
import pkgutil
import sys

import pytest


def twin_of(*names):
    """`names` are kernels that Python calls, within `lifeleft_filters`. The test must run each."""

    def mark(test):
        @functools.wraps(test)
        def checked(*args, **keywords):
            spaces = [vars(module) for name, module in sys.modules.items() if name.startswith("lifeleft_")]
            with pytest.MonkeyPatch.context() as patch:
                spies = {name: _spy(patch, name, [*spaces, test.__globals__]) for name in names}
                test(*args, **keywords)
            assert [name for name, spy in spies.items() if not spy.called] == []

        return checked

    return mark


def _spy(patch, name, spaces):
    kernel = pkgutil.resolve_name(f"lifeleft_filters.{name}")

    def spy(*args):
        spy.called = True
        return kernel(*args)

    spy.called = False
    for space in spaces:
        if space.get(kernel.__name__) is kernel:
            patch.setitem(space, kernel.__name__, spy)
    return spy
