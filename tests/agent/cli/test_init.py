import subprocess

from lifeleft.config.load import load_config
from tests.fixtures.brokers import Client, Mosquitto
from tests.fixtures.tools import lifeleft, tool


def test_the_config_passes_check_and_reads_what_was_received(mosquitto, tmp_path):
    with Client(mosquitto) as client:
        for pump in ("p1", "p2"):
            client.publish(f"plant/{pump}/data", {"ts": 1773130500, "vib_rms": 2.4, "rpm": 1480}, retain=True)
    done = lifeleft("init", "--url", mosquitto.url, "--seconds", 1, cwd=tmp_path)
    assert done.returncode == 0
    assert "plant/{device}/data: json, 2 topic(s)" in done.stderr
    assert lifeleft("check", cwd=tmp_path).returncode == 0
    config = load_config(tmp_path / "lifeleft.toml")
    assert (config.mqtt.url, config.sources[0].time, config.monitors[0].signal) == (
        mosquitto.url,
        ("ts",),
        "vib_rms",
    )

    (tmp_path / "lifeleft.toml").write_text("mine")
    again = lifeleft("init", "--url", mosquitto.url, cwd=tmp_path)
    assert (again.returncode, (tmp_path / "lifeleft.toml").read_text()) == (1, "mine")
    assert "--force" in again.stderr


def test_a_silent_broker_gives_advice_and_no_file(mosquitto, tmp_path):
    done = lifeleft("init", "--url", mosquitto.url, "--seconds", 0.1, cwd=tmp_path)
    assert done.returncode == 1
    assert "--seconds" in done.stderr
    assert not (tmp_path / "lifeleft.toml").exists()


def test_the_password_is_used_but_never_written(tmp_path, monkeypatch):
    users = tmp_path / "users"
    subprocess.run([tool("mosquitto_passwd"), "-c", "-b", users, "ann", "opensesame"], check=True)
    monkeypatch.setenv("LIFELEFT_MQTT_PASSWORD", "opensesame")
    with Mosquitto(tmp_path / "broker", f"password_file {users}") as broker:
        login = ["-h", "127.0.0.1", "-p", str(broker.port), "-u", "ann", "-P", "opensesame"]
        subprocess.run(
            [tool("mosquitto_pub"), *login, "-r", "-q", "1", "-t", "a/fan/rms", "-m", "2"], check=True
        )
        done = lifeleft("init", "--url", broker.url, "--seconds", 1, "--username", "ann", "--out", "-")
    assert 'password = "${LIFELEFT_MQTT_PASSWORD}"' in done.stdout
    assert "opensesame" not in done.stdout + done.stderr


def test_a_password_in_the_url_is_rejected_unseen(tmp_path):
    done = lifeleft("init", "--url", "mqtt://ann:opensesame@127.0.0.1:1", cwd=tmp_path)
    assert done.returncode == 2
    assert "opensesame" not in done.stderr
