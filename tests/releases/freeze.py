"""Records a release. Run it once, with that release installed, on a folder that holds its inputs.

    python -m tests.releases.freeze tests/releases/COMMIT

The inputs are monitors.toml, models/, readings/ and messages.json.gz.
"""

import gzip
import json
import sys
import tarfile
import tempfile
from pathlib import Path

from tests.fixtures.brokers import Mosquitto
from tests.releases import observe


def _write(path, document):
    if path.suffix == ".gz":
        path.write_bytes(gzip.compress(json.dumps(document).encode(), mtime=0))
    else:
        lines = (f"{json.dumps(key)}: {json.dumps(part)}" for key, part in document.items())
        path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def freeze(release, scratch):
    _write(release / "commands.json", observe.commands())
    _write(release / "config-keys.json", observe.config_keys())
    models = sorted(path.stem for path in (release / "models").iterdir())
    _write(release / "predict.json", {model: observe.predictions(release, model) for model in models})
    with Mosquitto(scratch / "first-broker") as broker:
        _write(release / "first-run.json.gz", observe.run_until_killed(release, scratch / "first", broker))
    with tarfile.open(release / "state.tar.gz", "w:gz") as archive:
        archive.add(scratch / "first" / "state", "state")
    with Mosquitto(scratch / "second-broker") as broker:
        seen = observe.carry_on(release, scratch / "second", broker)
    (release / "metrics.txt").write_text(seen.pop("scrape"), "utf-8")
    _write(release / "second-run.json.gz", seen)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        freeze(Path(sys.argv[1]).absolute(), Path(folder))
