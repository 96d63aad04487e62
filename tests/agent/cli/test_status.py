"""`lifeleft status`, against the agent's real HTTP server."""

import json
import os
import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from typer.testing import CliRunner

from lifeleft.api.status import locate
from lifeleft.cli.main import build_app
from lifeleft.config.network import Http
from lifeleft.errors import InputError
from tests.fixtures.agent import wearing
from tests.fixtures.certificates import certificate
from tests.fixtures.gateway import Gateway
from tests.fixtures.tools import free_port, lifeleft


def status(*arguments):
    return CliRunner().invoke(build_app("status"), ["status", *map(str, arguments)], catch_exceptions=False)


def error_of(*arguments):
    with pytest.raises(InputError) as raised:
        status(*arguments)
    return str(raised.value)


@pytest.fixture
def gateway(tmp_path):
    with Gateway(tmp_path / "gateway") as made:
        made.wear({"young": 5, "[bold]worn:smile:": 84, "failed": 110})
        yield made


def test_the_real_command_shows_health_devices_alerts_and_rejections(gateway):
    gateway.take([("plant/young/data", b"\x1b[2J[red]{")])
    proxy = {"http_proxy": f"http://127.0.0.1:{free_port()}", "no_proxy": "", "NO_PROXY": ""}
    done = lifeleft("status", cwd=gateway.config.parent, env=os.environ | proxy)
    assert (done.returncode, done.stderr) == (0, "")
    lines = [
        rf"lifeleft \S+ at {gateway.url} is ready",
        r"wear +power +202 +1 +2 +0 +0 +3",
        r"failed +failed +none +just now +limit-passed, soon",
        r"\[bold\]worn:smile: +degrading +13\S* to \S+ h +just now +soon",
        r"young +degrading .* days +just now",
        r"limit-passed .* failed \(wear\) has passed its limit of 7.*",
        r"invalid_json +1 +just now .*",
        r" +plant/young/data \\x1b\[2J\[red\]\{",
    ]
    assert re.search("(?m)^" + r"\n(?:.*\n)*?".join(lines) + "$", done.stdout), done.stdout
    assert "\x1b" not in done.stdout


def test_json_has_every_device_unless_limited_or_filtered(gateway):
    gateway.wear({f"pump-{number}": 0 for number in range(30)})
    answer = json.loads(status("--url", gateway.url, "--json").stdout)
    assert (answer["ready"], len(answer["devices"])) == (True, 33)
    assert [alert["name"] for alert in answer["devices"][1]["alerts"]] == ["soon"]
    answer = json.loads(status("-c", gateway.config, "--json", "--filter", "pump-2", "--limit", 4).stdout)
    assert (answer["matching_devices"], len(answer["devices"])) == (11, 4)
    assert (
        "The 20 most urgent of 33 devices"
        in status("--url", gateway.url.removeprefix("http://") + "/").stdout
    )
    assert "No device matches" in status("--url", gateway.url, "--filter", "&limit=x Ö").stdout


def test_it_says_why_nothing_happens(tmp_path):
    with Gateway(tmp_path) as gateway:
        gateway.take([("plant/pump/data", wearing(0) | {"vib": None, "Vib": 2})])
        assert re.search("Problem: .*sent 'Vib'(.|\n)*No devices yet", status("--url", gateway.url).stdout)
        gateway.view.state, gateway.statistics.problem = None, "starting"
        assert re.search("is not ready\n.*\nProblem: starting", status("--url", gateway.url).stdout)


def test_token_and_certificate_come_from_the_config_or_the_options(tmp_path, monkeypatch):
    certificate(tmp_path, "ca")
    certificate(tmp_path, "gateway", "ca")
    (tmp_path / "token").write_text("sésame\n", "utf-8")
    monkeypatch.chdir(tmp_path)
    with Gateway(
        tmp_path, http='token_file = "token"\ncert_file = "gateway.crt"\nkey_file = "gateway.key"'
    ) as gateway:
        trusting = "--url", gateway.url, "--ca-file", "ca.crt"
        assert "is ready" in status("-c", gateway.config).stdout
        assert "is ready" in status("-c", gateway.config, "--url", gateway.url).stdout
        assert "is ready" in status(*trusting, "--token-file", "token").stdout
        # The config in this folder is not asked for, so its token is not sent.
        assert "needs a token" in error_of(*trusting)
        assert "rejected the token" in error_of(*trusting, "--token-file", "gateway.key")
        assert "is not trusted" in error_of("--url", gateway.url)
        assert "does it speak https?" in error_of("--url", gateway.url.replace("https", "http"))
        assert "cannot use the certificate in token" in error_of("--url", gateway.url, "--ca-file", "token")
        # Only the very certificate in the config is trusted, not another from the same authority.
        certificate(tmp_path, "gateway", "ca")
        assert "is not trusted" in error_of("-c", gateway.config)


def test_the_agents_own_certificate_need_not_name_loopback(tmp_path):
    certificate(tmp_path, "ca")
    certificate(tmp_path, "gateway", "ca", address="192.0.2.1")
    with Gateway(tmp_path, http='cert_file = "gateway.crt"\nkey_file = "gateway.key"') as gateway:
        assert "is ready" in status("-c", gateway.config).stdout


@pytest.mark.parametrize(
    ("listen", "url"),
    [(None, "http://127.0.0.1:9883"), ("0.0.0.0:81", "http://127.0.0.1:81"), ("[::]:81", "http://[::1]:81")],
)
def test_the_address_follows_from_where_the_agent_listens(listen, url):
    assert locate(listen and Http(listen=listen), None, None, None).url == url


def test_no_agent_is_a_clear_error(gateway, tmp_path):
    assert "answered with HTTP status 404" in error_of("--url", gateway.url + "/elsewhere")
    gateway.server.close()
    assert re.match(
        rf"no agent answers at {gateway.url} \(Connection refused\)", error_of("-c", gateway.config)
    )
    assert "absent.toml" in error_of("-c", tmp_path / "absent.toml")


@pytest.mark.parametrize("body", [b"<html>", b"[]", b'{"version": 1}'])
def test_another_server_is_not_taken_for_an_agent(body):
    class Other(BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n" + body)

    with HTTPServer(("127.0.0.1", 0), Other) as server:
        threading.Thread(target=server.handle_request).start()
        assert "is not a lifeleft agent" in error_of("--url", f"127.0.0.1:{server.server_port}")


@pytest.mark.parametrize(
    "url", ["mqtt://127.0.0.1:1", "http://", "http://127.0.0.1:port", "http://a:secret@127.0.0.1:1"]
)
def test_a_malformed_url_is_bad_usage(url):
    done = status("--url", url)
    assert done.exit_code == 2
    assert "secret" not in done.output
