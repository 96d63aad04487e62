"""The same job as a careful engineer would script it, from paho, filterpy, scipy and sqlite3.

It commits before it acknowledges, works in batches, forecasts only the devices that a batch touched,
limits its publishing, and serves metrics. Usage: python -m benchmarks.peer BROKER_PORT HTTP_PORT DATABASE
"""

import json
import math
import sqlite3
import sys
import time

import numpy as np
import paho.mqtt.client as paho
from filterpy.kalman import KalmanFilter
from prometheus_client import Counter, Gauge, start_http_server
from scipy.optimize import brentq

from tests.fixtures.agent import MODEL

GIVEN = MODEL["parameters"]
HORIZON, WITHIN, PROBABILITY = 1000.0, 24.0, 0.5
COMMIT_SECONDS, PUBLISH_SECONDS = 0.1, 5.0


class Device:
    def __init__(self, stamp: float) -> None:
        self.filter = KalmanFilter(2, 1)
        self.filter.x = np.array([GIVEN["start"], GIVEN["rate"]])
        self.filter.P = np.diag([GIVEN["start_sd"] ** 2, GIVEN["rate_sd"] ** 2])
        self.filter.H, self.filter.Q = np.array([[1.0, 0.0]]), np.zeros((2, 2))
        self.filter.R = np.array([[GIVEN["noise_sd"] ** 2]])
        self.stamp, self.published, self.firing = stamp, 0.0, False

    def update(self, stamp: float, value: float) -> None:
        hours, self.stamp = (stamp - self.stamp) / 3600, stamp
        self.filter.F[0, 1], self.filter.Q[0, 0] = hours, GIVEN["diffusion_sd"] ** 2 * hours
        self.filter.predict()
        self.filter.update(value)

    def forecast(self) -> tuple[list[float], float]:
        """Three percentiles and the rule's chance, from the level's law alone: no first-passage term."""
        level, rate = self.filter.x.tolist()
        (level_variance, covariance), (_, rate_variance) = self.filter.P.tolist()
        gap, diffusion = GIVEN["fails_above"] - level, GIVEN["diffusion_sd"] ** 2

        def chance(life: float, less: float = 0.0) -> float:
            variance = level_variance + life * (2 * covariance + life * rate_variance + diffusion)
            return 0.5 * math.erfc((gap - rate * life) / math.sqrt(2 * variance)) - less

        now, ever = chance(0), chance(HORIZON)
        lives = [
            0.0 if now >= p else HORIZON if ever <= p else brentq(chance, 0, HORIZON, (p,), rtol=1e-4)
            for p in (0.05, 0.5, 0.95)
        ]
        return lives, chance(WITHIN)


def main(broker_port: int, http_port: int, path: str) -> None:
    database = sqlite3.connect(path)
    database.executescript(
        "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; CREATE TABLE state (name PRIMARY KEY, row)"
    )
    counted, lives_left = Counter("readings", ""), Gauge("rul", "", ["device", "percentile"])
    devices: dict[str, Device] = {}
    batch: list[paho.MQTTMessage] = []
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, "peer", clean_session=False, manual_ack=True)
    client.on_message = lambda _, __, message: batch.append(message)
    client.on_subscribe = lambda *_: start_http_server(http_port, "127.0.0.1")
    client.connect("127.0.0.1", broker_port)
    client.subscribe("plant/+/data", 1)
    while True:
        deadline = time.monotonic() + COMMIT_SECONDS
        while time.monotonic() < deadline:
            client.loop(COMMIT_SECONDS)
        touched = {}
        for message in batch:
            name, reading = message.topic.split("/")[1], json.loads(message.payload)
            touched[name] = devices[name] = devices.get(name) or Device(reading["ts"])
            devices[name].update(reading["ts"], reading["vib"])
        with database:
            rows = (
                (name, each.filter.x.tobytes() + each.filter.P.tobytes()) for name, each in touched.items()
            )
            database.executemany("REPLACE INTO state VALUES (?, ?)", rows)
        for message in batch:
            client.ack(message.mid, message.qos)
        for name, device in touched.items():
            lives, chance = device.forecast()
            if device.firing != (firing := chance >= (PROBABILITY / 4 if device.firing else PROBABILITY)):
                device.firing = firing
                client.publish(f"peer/{name}/alert", json.dumps({"firing": firing, "rul": lives}), 1, True)
            if time.monotonic() - device.published >= PUBLISH_SECONDS:
                device.published = time.monotonic()
                client.publish(f"peer/{name}/rul", json.dumps({"device": name, "rul": lives}), 0, True)
                for percentile, life in zip(("5", "50", "95"), lives, strict=True):
                    lives_left.labels(name, percentile).set(life)
        counted.inc(len(batch))
        batch.clear()


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
