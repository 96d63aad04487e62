"""Coverage-guided fuzzing of every format. Not a part of the suite, since it needs atheris:

pip install atheris
python -m tests.agent.sources.fuzz EMPTY_FOLDER -max_total_time=300
"""

import json
import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["lifeleft"]):
    from tests.agent.sources.invariants import TARGETS, check
    from tests.fixtures import sparkplug


def one_input(data):
    """The first byte chooses the source and the retain flag."""
    if data:
        check(data[1:], *TARGETS[data[0] % 128 % len(TARGETS)], retained=data[0] >= 128)


def write_seeds(folder):
    cases = map(json.loads, Path(__file__).with_name("cases.jsonl").read_bytes().splitlines())
    seeds = [case["payload"].encode() for case in cases if "payload" in case]
    member = sparkplug.metric(name="a", alias=1, datatype=sparkplug.INT16, int=5, quality=192)
    instance = sparkplug.metric(name="m", alias=2, template=sparkplug.template(member))
    seeds += [
        sparkplug.payload(member, instance, seq=1),
        sparkplug.payload(sparkplug.metric(alias=1, float=1.0)),
    ]
    for number, seed in enumerate(seeds):
        for target in range(len(TARGETS)):
            (folder / f"{number}-{target}").write_bytes(bytes([target]) + seed)


if __name__ == "__main__":
    write_seeds(Path(sys.argv[1]))
    atheris.Setup(sys.argv, one_input)
    atheris.Fuzz()
