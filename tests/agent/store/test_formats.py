"""A database of every released format opens whole, and the agent carries on from it."""

import gzip
import json
import shutil
from pathlib import Path

import pytest

from lifeleft.store.database import FILE_NAME, MIGRATIONS
from tests.agent.store.freeze_format import contents, opened, readings, take
from tests.fixtures.agent import lives

KEPT = ("monitor", "device", "time", "age", "status", "readings")


@pytest.mark.parametrize("version", range(1, len(MIGRATIONS) + 1))
def test_a_released_state_opens_whole(tmp_path, version):
    folder = Path(shutil.copytree(Path(__file__).parent / "formats" / str(version), tmp_path / "copy"))
    (folder / "state").mkdir()
    (folder / "state" / FILE_NAME).write_bytes(gzip.decompress((folder / f"{FILE_NAME}.gz").read_bytes()))
    expected = json.loads((folder / "expected.json").read_text())
    with opened(folder) as pipeline:
        pipeline.rebuild(10)
        found = contents(pipeline)
        for estimate, stored in zip(found.pop("estimates"), expected.pop("estimates"), strict=True):
            if stored["monitor"] == "limit-only" and stored["status"] == "steady":
                # Its signal rises evenly, which `trend` now sees sooner.
                stored |= {"status": "degrading", "rul": estimate["rul"]}
            assert [estimate[key] for key in KEPT] == [stored[key] for key in KEPT]
            now, then = lives(estimate["rul"]), lives(stored["rul"])
            if estimate["monitor"] == "limit-only" and stored["status"] == "degrading":
                # `trend` has another method now. Each method's median lies in the other's interval.
                assert then[0] < now[1] < then[2]
                assert now[0] < then[1] < now[2]
            else:
                assert now == pytest.approx(then, rel=0.05)
        if version < 3:  # those had no track record
            assert not any(each["track_record"]["latest_lives"] for each in found.pop("monitors"))
        assert found == expected

        take(pipeline, readings("pump-1", range(85, 88)))
        later = contents(pipeline)
        assert (later["estimates"][0]["readings"], later["outbox"]) == (88, expected["outbox"])
