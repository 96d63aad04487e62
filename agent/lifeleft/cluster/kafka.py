"""The cluster's topics, and the settings of its Kafka clients."""

import logging
import time
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic

from lifeleft.config.cluster import Cluster
from lifeleft.config.schema import Config
from lifeleft.errors import InputError

log = logging.getLogger(__name__)

_TIMEOUT_SECONDS = 10.0


class Kafka(NamedTuple):
    """A cluster whose topics exist."""

    settings: Cluster
    inputs: str
    outputs: str
    partitions: int  # of `inputs`


def settings_of(config: Config) -> Cluster:
    if config.cluster is None:
        raise InputError('the config has no [cluster] table; add one with brokers = "HOST:9092"')
    return config.cluster


def client_options(settings: Cluster) -> dict[str, Any]:
    """For librdkafka, with the user's TLS and SASL settings as they were given."""
    given = {key: value.get_secret_value() for key, value in settings.kafka.items()}
    return given | {"bootstrap.servers": settings.brokers, "logger": log}


def consumer_options(settings: Cluster) -> dict[str, Any]:
    milliseconds = int(1000 * settings.takeover_after)
    return {"session.timeout.ms": milliseconds, "heartbeat.interval.ms": min(milliseconds // 6, 3000)}


def explain(settings: Cluster, error: KafkaError) -> InputError:
    return InputError(f"Kafka at {settings.brokers}: {error.str()}")


def prepare(settings: Cluster) -> Kafka:
    """Check that Kafka can be reached, and make the topics that it lacks."""
    inputs, outputs = f"{settings.name}.inputs", f"{settings.name}.outputs"
    causes: list[KafkaError] = []

    def note(error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            causes.append(error)

    try:
        admin = AdminClient(client_options(settings) | {"error_cb": note, "log_level": 0})
    except KafkaException as error:
        raise InputError(f"[cluster.kafka]: {error.args[0].str()}") from None
    try:
        for _ in range(int(2 * _TIMEOUT_SECONDS)):
            known = admin.list_topics(timeout=_TIMEOUT_SECONDS).topics
            missing = [name for name in (inputs, outputs) if name not in known or not known[name].partitions]
            if not missing:
                return Kafka(settings, inputs, outputs, len(known[inputs].partitions))
            _create(admin, settings, missing)
            time.sleep(0.5)  # until every broker has heard
    except KafkaException as error:
        admin.poll(0)  # the true cause, such as a refused password, comes by callback
        raise explain(settings, causes[-1] if causes else error.args[0]) from None
    raise InputError(
        f"Kafka at {settings.brokers} does not list {inputs} and {outputs}; check its access list"
    )


def _create(admin: AdminClient, settings: Cluster, names: list[str]) -> None:
    retention = {"retention.ms": str(int(1000 * settings.retention)), "retention.bytes": "-1"}
    topics = [
        NewTopic(name, settings.partitions, settings.replicas or -1, config=retention) for name in names
    ]
    for created in admin.create_topics(topics, request_timeout=_TIMEOUT_SECONDS).values():
        try:
            created.result()
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:  # another process came first
                raise
