"""Loads beside `load.plant`: machines with 14 sensors, and the same plant in Sparkplug B."""

import json
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

import lifeleft
from benchmarks.load import Message
from lifeleft_sim.turbines import SENSORS, Run, Turbines
from tests.fixtures import sparkplug
from tests.fixtures.agent import EPOCH

SPARKPLUG = '[[source]]\nformat = "sparkplug"\n'
_NAMES = [f"{sensor.name}_{side}" for side in "ab" for sensor in SENSORS]
_DEVICES_A_NODE = 50


def _two_of_each_sensor(run: Run, random: np.random.Generator, wear: np.ndarray) -> np.ndarray:
    usual, by_blades, noise = np.array([(each.usual, each.by_blades, each.noise) for each in SENSORS] * 2).T
    by_blades[by_blades == 0] = noise[by_blades == 0] * 4  # so that the fit keeps all fourteen
    return (
        usual + np.outer(wear, by_blades) + noise * random.normal(size=(len(run.ages), len(usual)))
    ).round(4)


def fit_turbines(path: Path) -> lifeleft.Model:
    """Whatever `fit` chooses by itself, from 60 lives."""
    random, runs = np.random.default_rng(0), Turbines(interval=5.0).draw(60)
    values = np.vstack([_two_of_each_sensor(run, random, run.wear) for run in runs])
    history = {
        "device": np.repeat(np.arange(len(runs)), [len(run.ages) for run in runs]),
        "age": np.concatenate([run.ages for run in runs]),
        **dict(zip(_NAMES, values.T, strict=True)),
    }
    with warnings.catch_warnings(action="ignore"):
        model = lifeleft.fit(history, failed="all", age_unit="h")
    assert len(model.signals) == len(_NAMES)
    model.save(path)
    return model


def turbines(devices: int, rounds: range) -> Iterator[Message]:
    """Every five hours. A fifth of the machines wear as the history's did, and the others a tenth as much."""
    random = np.random.default_rng(1)
    runs = [run for run in Turbines(interval=5.0).draw(4 * devices, seed=1) if len(run.ages) >= rounds.stop]
    lives = [
        _two_of_each_sensor(run, random, run.wear * (1.0 if number % 5 == 0 else 0.1))
        for number, run in zip(range(devices), runs, strict=False)
    ]
    for step in rounds:
        for number, life in enumerate(lives):
            values = {"ts": EPOCH + 5 * 3600 * step, **dict(zip(_NAMES, life[step].tolist(), strict=True))}
            yield b"plant/pump-%d/data" % number, json.dumps(values, separators=(",", ":")).encode()


class SparkplugNodes:
    """Turns the messages of `load.plant` into those of edge nodes, with births, aliases and 32-bit values."""

    def __init__(self) -> None:
        self._numbers: dict[int, int] = {}
        self._born: set[int] = set()

    def __call__(self, messages: Iterable[Message]) -> Iterator[Message]:
        for topic, payload in messages:
            device, values = int(topic.split(b"/")[1].removeprefix(b"pump-")), json.loads(payload)
            node, time = device // _DEVICES_A_NODE, 1000 * values.pop("ts")
            if node not in self._numbers:
                self._numbers[node] = 0
                yield b"spBv1.0/plant/NBIRTH/node-%d" % node, sparkplug.payload(time=time, seq=0)
            is_birth, first_alias = device not in self._born, device % _DEVICES_A_NODE * len(values)
            metrics = (
                sparkplug.metric(
                    alias=alias,
                    time=time,
                    datatype=sparkplug.FLOAT,
                    float=value,
                    **{"name": name} if is_birth else {},
                )
                for alias, (name, value) in enumerate(values.items(), first_alias)
            )
            self._born.add(device)
            self._numbers[node] = number = (self._numbers[node] + 1) % 256
            topic = b"spBv1.0/plant/D%s/node-%d/pump-%d" % (b"BIRTH" if is_birth else b"DATA", node, device)
            yield topic, sparkplug.payload(*metrics, time=time, seq=number)


def with_more_values(messages: Iterable[Message], count: int) -> Iterator[Message]:
    """Each gets further values, which no monitor reads, up to `count` in all."""
    more = b"".join(b',"other_%d":%d.25' % (number, 20 + number) for number in range(1, count)) + b"}"
    return ((topic, payload[:-1] + more) for topic, payload in messages)
