import re
import subprocess
import sys

import pytest

from lifeleft.cluster import kafka
from lifeleft.config.cluster import Cluster
from lifeleft.config.load import load_config
from lifeleft.errors import InputError
from tests.fixtures.agent import Agent
from tests.fixtures.cluster import Tansu
from tests.fixtures.tools import ROOT, free_port, lifeleft

PAGE = ROOT / "docs/scaling.md"

pytestmark = pytest.mark.slow


def test_the_manuals_table_passes_tls_and_sasl_through_and_hides_the_password(tmp_path, monkeypatch):
    monkeypatch.setenv("KAFKA_PASSWORD", "opensesame")
    (tmp_path / "c.toml").write_text(re.search(r"```toml\n(\[cluster\][^`]+)```", PAGE.read_text())[1])
    settings = load_config(tmp_path / "c.toml").cluster
    expected = {"security.protocol": "sasl_ssl", "sasl.username": "lifeleft", "sasl.password": "opensesame"}
    assert expected.items() <= kafka.client_options(settings).items()
    assert "opensesame" not in repr(settings)
    assert all(f"| `{key}` |" in PAGE.read_text() for key in Cluster.model_fields)


def test_a_setting_that_would_break_the_guarantee_is_rejected():
    with pytest.raises(ValueError, match="counting each reading once"):
        Cluster.model_validate({"brokers": "x", "kafka": {"isolation": {"level": "read_uncommitted"}}})


def test_a_mistyped_setting_is_named():
    with pytest.raises(InputError, match=r"sasl\.usernam"):
        kafka.prepare(Cluster(brokers="127.0.0.1:1", kafka={"sasl.usernam": "a"}))


def test_an_absent_broker_is_named(monkeypatch):
    monkeypatch.setattr(kafka, "_TIMEOUT_SECONDS", 0.5)
    address = f"127.0.0.1:{free_port()}"
    with pytest.raises(InputError, match=f"Kafka at {address}.*refused"):
        kafka.prepare(Cluster(brokers=address))


def test_topics_that_exist_keep_their_partitions(tmp_path):
    with Tansu(tmp_path) as broker:
        made = [
            kafka.prepare(Cluster(brokers=broker.address, partitions=count, replicas=1)) for count in (3, 5)
        ]
    assert [each.partitions for each in made] == [3, 3]


def test_asking_for_tls_never_falls_back_to_plain_text(tmp_path, monkeypatch):
    monkeypatch.setattr(kafka, "_TIMEOUT_SECONDS", 1.0)
    with Tansu(tmp_path) as broker, pytest.raises(InputError, match="Kafka at"):
        kafka.prepare(Cluster(brokers=broker.address, replicas=1, kafka={"security.protocol": "ssl"}))


def test_sasl_reaches_the_broker_and_its_refusal_is_told(tmp_path, monkeypatch):
    monkeypatch.setattr(kafka, "_TIMEOUT_SECONDS", 2.0)
    login = {"mechanism": "SCRAM-SHA-512", "username": "ann", "password": "opensesame"}
    options = {"security.protocol": "sasl_plaintext", "sasl": login}
    with Tansu(tmp_path, ["--authentication"]) as broker, pytest.raises(InputError, match="unknown-user"):
        kafka.prepare(Cluster(brokers=broker.address, kafka=options))


def test_a_config_without_the_table_says_what_to_add(tmp_path):
    done = lifeleft("cluster", "bridge", "--config", Agent(tmp_path, "mqtt://127.0.0.1:1").config)
    assert done.returncode == 1
    assert "no [cluster] table" in done.stderr


@pytest.mark.parametrize("role", ["bridge", "worker"])
def test_without_the_extra_the_command_says_what_to_install(role):
    program = (
        "import sys; sys.modules.update(confluent_kafka=None, quixstreams=None); import lifeleft.__main__"
    )
    done = subprocess.run([sys.executable, "-c", program, "cluster", role], capture_output=True, text=True)
    assert done.returncode == 1
    assert "pip install 'lifeleft[cluster]'" in done.stderr


def test_the_plain_agent_imports_nothing_of_kafka():
    program = (
        "import sys, lifeleft.service.startup; print({'confluent_kafka', 'quixstreams'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program]) == b"set()\n"
