import re

from tests.fixtures.tools import ROOT


def test_only_the_engine_reads_its_table():
    files = (ROOT / "agent" / "lifeleft").rglob("*.py")
    readers = {
        path.parent.name
        for path in files
        if re.search(r"\btable\[\"track\"|state\.table\b", path.read_text())
    }
    assert readers == {"engine"}
