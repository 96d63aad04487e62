"""Writes the fixture of a new state format, in a folder that holds a config. Never run it on a released one.

python -m tests.agent.store.freeze_format tests/agent/store/formats/N
"""

import gzip
import json
import shutil
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from lifeleft.config.load import load_config
from lifeleft.monitors import load_monitors
from lifeleft.outputs.http.view import View
from lifeleft.outputs.payloads import encode, estimate_document
from lifeleft.outputs.statistics import AgentStatistics
from lifeleft.service.inbox import Inbox
from lifeleft.service.pipeline import Pipeline
from lifeleft.store import export
from lifeleft.store.database import FILE_NAME, back_up
from lifeleft.store.learning import Decision, Fold, LearningState, Learnt
from lifeleft.store.store import open_store
from tests.fixtures.agent import EPOCH, MODEL, wearing


@contextmanager
def opened(folder):
    config = load_config(folder / "lifeleft.toml")
    with open_store(config.state.dir, 10) as store:
        yield Pipeline(store, config, load_monitors(config), AgentStatistics())


def take(pipeline, messages):
    batch = [(topic, json.dumps(payload).encode(), 1 + at, 2) for at, (topic, payload) in enumerate(messages)]
    pipeline.take(Inbox(batch, EPOCH + 4e5, EPOCH + 4e5))
    pipeline.commit()


def readings(device, hours):
    return [(f"plant/{device}/data", wearing(hour) | {"rpm": 900}) for hour in hours]


def contents(pipeline):
    """All that a user would miss."""
    pipeline.commit()
    pipeline.snapshot(force=True)
    monitors = pipeline.engine.monitors.values()
    lives = [life for state in monitors for life in export.kept_lives(state, pipeline.store.lives)]
    view = View(AgentStatistics())
    view.pipeline = pipeline
    return {
        "monitors": [
            {key: json.loads(encode(each[key])) for key in ("kind", "track_record", "learning")}
            for each in view.summary()["monitors"]
        ],
        "client_id": pipeline.own_client_id,
        "estimates": [
            estimate_document(each) for state in monitors for each in state.estimates(state.visible())
        ],
        "outbox": [
            [topic, json.loads(payload or "null")]
            for _, topic, payload in pipeline.store.outbox.waiting("mqtt", 0, 99)
        ],
        "history": json.loads(encode([row for life in lives for row in export.rows_of(life)])),
    }


def freeze(fixture):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(fixture, Path(scratch) / "copy"))
        with opened(folder) as pipeline:
            take(
                pipeline,
                readings("pump-1", range(80)) + readings("pump-2", range(20)) + readings("Öl 1", range(5)),
            )
            take(
                pipeline,
                [("lifeleft/wear/pump-2/event", {"event": event}) for event in ("failed", "replaced")],
            )
            pipeline.snapshot(force=True)
            if "limit-only" in pipeline.learning:
                learnt = Learnt(EPOCH, 3, MODEL, [Fold(MODEL, ["pump-2#0"])])
                decision = Decision(EPOCH, "adopted", "Adopted a model.")
                pipeline.note_learning("limit-only", LearningState().decided(decision, ["pump-2#0"], learnt))
                pipeline.commit()
                pipeline.rebuild(10)
                pipeline.commit()
                pipeline.snapshot(force=True)
            # These stay in the journal, as after a crash.
            take(pipeline, readings("pump-1", range(80, 86)) + readings("pump-2", range(20, 23)))
            take(pipeline, [("lifeleft/wear/Öl%201/event", {"event": "failed", "age": 4.5})])
            back_up(folder / "state" / FILE_NAME, folder / "copy.db")
            (fixture / "expected.json").write_text(json.dumps(contents(pipeline)) + "\n")
        (fixture / f"{FILE_NAME}.gz").write_bytes(gzip.compress((folder / "copy.db").read_bytes(), mtime=0))


if __name__ == "__main__":
    freeze(Path(sys.argv[1]))
