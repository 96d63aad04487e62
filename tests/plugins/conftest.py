import sys

import pytest

from lifeleft_filters.kinds import registry
from tests.plugins.packages import Packages


@pytest.fixture(autouse=True)
def _no_kind_left_behind(monkeypatch):
    before = dict(registry.KINDS)
    monkeypatch.setattr(registry, "_LOADED", {})
    yield
    registry.KINDS.clear()
    registry.KINDS.update(before)


@pytest.fixture
def packages(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    monkeypatch.syspath_prepend(tmp_path / "site")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # a module may change twice within a second
    site = Packages(tmp_path / "site")
    yield site
    for name in list(site.installed):
        site.remove(name)
