"""The session with real brokers, through both packet readers."""

import os
import subprocess

import pytest

from lifeleft.config.network import Mqtt
from lifeleft.errors import InputError
from lifeleft.mqtt import session as session_module
from lifeleft.mqtt.connection import Publisher, listen
from lifeleft.mqtt.messages import REDELIVERED
from lifeleft.mqtt.packets import BatchedClient, StockClient
from lifeleft.mqtt.session import Session
from lifeleft.mqtt.subscriptions import Filters
from lifeleft_sim.network import FaultyNetwork
from tests.fixtures.brokers import Mosquitto, Nats
from tests.fixtures.certificates import certificate
from tests.fixtures.tools import tool, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture(params=[BatchedClient, StockClient])
def reader(request, monkeypatch):
    monkeypatch.setattr(session_module, "best_client", lambda: request.param)


@pytest.fixture
def drive():
    """Turns a link's loop until a condition holds, and returns the messages that came meanwhile."""
    alert, bell = os.pipe()

    def until(session, condition):
        messages = []

        def transition():
            session.maintain()
            while session.wait(0.01, alert) and not condition(messages):
                session.receive(messages)
            return condition(messages)

        wait_for(transition, lambda: f"the link, whose problem is {session.problem}")
        return messages

    yield until
    os.close(alert)
    os.close(bell)


def open_link(**settings):
    session = Session(Mqtt(**settings), "agent")
    session.follow(Filters(["plant/#"]))
    return session


def problem_of(drive, **settings):
    session = open_link(**settings)
    drive(session, lambda _: session.problem not in ("not connected yet", "subscribing"))
    problem = session.problem
    session.close()
    return problem


@pytest.mark.usefixtures("reader")
def test_only_what_was_not_acknowledged_comes_again_after_a_cut(broker, drive):
    with FaultyNetwork(broker.port) as network, Publisher(Mqtt(url=broker.url)) as publisher:
        session = open_link(url=f"mqtt://127.0.0.1:{network.port}")
        drive(session, lambda _: session.problem is None)
        for number in range(6):
            publisher.publish("plant/a", b"%d" % number)
        first = drive(session, lambda got: len(got) == 6)
        session.acknowledge([message[2] for message in first[:4]])
        # The broker answers in order, so it has the acknowledgements once it has answered this.
        probe = session.publish("probe", b"", 1)
        drive(session, lambda _: probe in session.answers)
        network.cut()
        again = drive(session, lambda got: len(got) == 2)
        assert [message[:3] for message in again] == [message[:3] for message in first[4:]]
        assert all(message[3] & REDELIVERED for message in again)
        assert (session.connections, session.new_sessions) == (2, 1)
        session.close()


@pytest.fixture
def guarded(tmp_path):
    """A broker that wants TLS and a client certificate, and the settings that it accepts."""
    authority, _ = certificate(tmp_path, "authority")
    server, server_key = certificate(tmp_path, "server", "authority")
    client, client_key = certificate(tmp_path, "client", "authority")
    settings = (
        f"allow_anonymous true\ncafile {authority}\ncertfile {server}\nkeyfile "
        f"{server_key}\nrequire_certificate true"
    )
    with Mosquitto(tmp_path / "broker", settings) as broker:
        yield {
            "url": f"mqtts://127.0.0.1:{broker.port}",
            "ca_file": authority,
            "cert_file": client,
            "key_file": client_key,
        }


@pytest.mark.usefixtures("reader")
def test_messages_of_any_size_come_whole_over_tls(guarded, drive):
    payloads = [bytes([size % 251]) * size for size in (0, 1, 120, 16_384, 70_000, 600_000, *range(200))]
    session = open_link(**guarded)
    drive(session, lambda _: session.problem is None)
    with Publisher(Mqtt(**guarded)) as publisher:
        for payload in payloads:
            publisher.publish("plant/a", payload)
    assert [message[1] for message in drive(session, lambda got: len(got) == len(payloads))] == payloads
    session.close()


def test_each_tls_mistake_is_named(guarded, drive, tmp_path):
    stranger, _ = certificate(tmp_path, "stranger")
    assert "is not trusted" in problem_of(drive, **guarded | {"ca_file": stranger})
    assert "is not trusted" in problem_of(drive, **guarded | {"ca_file": None})
    assert "mismatch" in problem_of(
        drive, **guarded | {"url": guarded["url"].replace("127.0.0.1", "localhost")}
    )
    assert "client certificate" in problem_of(drive, url=guarded["url"], ca_file=guarded["ca_file"])
    assert "expect mqtts://" in problem_of(drive, url=guarded["url"].replace("mqtts", "mqtt"))
    with pytest.raises(InputError, match="cannot use cert_file"):
        open_link(**guarded | {"key_file": tmp_path / "stranger.key"})


def test_a_wrong_password_is_named_but_never_shown(tmp_path, drive, caplog):
    passwords, secret = tmp_path / "passwords", tmp_path / "secret"
    subprocess.run([tool("mosquitto_passwd"), "-c", "-b", passwords, "gate", "right horse"], check=True)
    secret.write_bytes(b"\xef\xbb\xbfright horse\r\n")
    with Mosquitto(tmp_path / "broker", f"password_file {passwords}") as broker:
        assert problem_of(drive, url=broker.url, username="gate", password_file=secret) is None
        assert "check username and password" in problem_of(
            drive, url=broker.url, username="gate", password="wrong pony"
        )
        with pytest.raises(InputError, match="check username and password"):
            Publisher(Mqtt(url=broker.url))
    assert "refused the connection" in caplog.text
    assert "pony" not in caplog.text


def test_a_refused_subscription_is_named(tmp_path, drive):
    users = (
        '}\nauthorization { users = [{user: gate, password: x, permissions: {subscribe: {deny: "plant.>"}}}]'
    )
    with Nats(tmp_path, users) as broker:
        settings = {"url": broker.url, "username": "gate", "password": "x"}
        assert "refused the subscription to plant/#" in problem_of(drive, **settings)
        with pytest.raises(InputError, match="refused the subscription to plant/#"):
            listen(Mqtt(**settings), ["plant/#"], 30)
