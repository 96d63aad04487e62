"""What a user's programs can see of lifeleft. The same code records a release and checks today's build."""

import csv
import gzip
import io
import json
import shutil
import signal
import tomllib
import typing

import typer.main
from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel

from lifeleft.cli.main import build_app
from lifeleft.config.schema import Config
from tests.fixtures.agent import Agent
from tests.fixtures.brokers import Client
from tests.fixtures.command_line import run_command
from tests.fixtures.tools import wait_for

CLIENT_ID = "pinned"


def read(path):
    raw = path.read_bytes()
    return json.loads(gzip.decompress(raw) if path.suffix == ".gz" else raw)


def commands(command=None, name="lifeleft"):
    """Every command, with its options by each spelling and its arguments by position."""
    command = command or typer.main.get_command(build_app())
    found = {name: {}}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        spellings = [f"argument {arguments.index(each) + 1}"] if each in arguments else each.opts
        for spelling in (*spellings, *each.secondary_opts):
            found[name][spelling] = {
                "required": each.required,
                "takes_value": not getattr(each, "is_flag", False),
                "default": None if each.default is None else str(each.default),
                "variable": each.envvar,
            }
    for word, below in getattr(command, "commands", {}).items():
        found |= commands(below, f"{name} {word}")
    return found


def config_keys(table=Config):
    """Every key of the config file, with its default."""
    found = {}
    for name, field in table.model_fields.items():
        types = field.annotation, *typing.get_args(field.annotation)
        tables = [each for each in types if isinstance(each, type) and issubclass(each, BaseModel)]
        plain = isinstance(field.default, str | int | float | None)
        found[field.alias or name] = (
            config_keys(tables[0])
            if tables
            else {"required": field.is_required(), "default": field.default if plain else None}
        )
    return found


def _cell(text):
    try:
        return float(text)
    except ValueError:
        return text


def _columns(text):
    header, *rows = csv.reader(io.StringIO(text))
    return {"header": header, "rows": [list(map(_cell, row)) for row in rows]}


def predictions(release, model):
    readings = release / "readings" / f"{model}.csv"
    return _columns(run_command("predict", readings, "--model", release / "models" / f"{model}.json").out)


def agent_of(release, folder, broker):
    shutil.copytree(release / "models", folder / "models", dirs_exist_ok=True)
    mqtt = f'client_id = "{CLIENT_ID}"\nhome_assistant = true'
    return Agent(folder, broker.url, (release / "monitors.toml").read_text("utf-8"), mqtt)


def send(release, agent, client, phase):
    messages = read(release / "messages.json.gz")[phase]
    for topic, payload in messages:
        client.publish(topic, payload)
    agent.wait_for(lambda: agent.metric("lifeleft_messages_total") >= len(messages), f"all of {phase}")


def stop(agent, client):
    """The agent's last message says that it is offline, so by then the client has heard all the others."""
    agent.stop()
    wait_for(lambda: client.last(f"lifeleft/status/{CLIENT_ID}") == {"state": "offline"}, "the last message")


def payloads(client):
    """Each change of an alert, and the last message on every other topic."""
    found = {}
    for topic in sorted({message.topic for message in client.heard if not message.topic.endswith("/event")}):
        heard = client.all(topic)
        changes = [each for each, before in zip(heard, [0, *heard], strict=False) if each != before]
        found[topic] = changes if "/alert/" in topic else heard[-1]
        if topic.endswith("/config") and heard[-1]:
            del heard[-1]["origin"]["sw_version"]
    return found


def run_until_killed(release, folder, broker):
    """Leaves a state with a snapshot and a journal. Gives the payloads up to the snapshot."""
    with (
        agent_of(release, folder, broker) as agent,
        Client(broker, "lifeleft/#", "homeassistant/#") as client,
    ):
        send(release, agent.start(), client, "before_restart")
        stop(agent, client)
        published = payloads(client)
        send(release, agent.start(), client, "before_kill")
        devices = agent.devices()
        agent.stop(signal.SIGKILL)
    return {"payloads": published, "devices": devices}


def exports(release, agent):
    monitors = tomllib.loads((release / "monitors.toml").read_text("utf-8"))["monitor"]
    return {
        each["name"]: _columns(run_command("export", "--config", agent.config, "--monitor", each["name"]).out)
        for each in monitors
    }


def carry_on(release, folder, broker):
    """Starts on the release's stored state, with a broker that has never seen the agent."""
    shutil.unpack_archive(release / "state.tar.gz", folder, filter="data")
    with (
        agent_of(release, folder, broker) as agent,
        Client(broker, "lifeleft/#", "homeassistant/#") as client,
    ):
        seen = {"exports": exports(release, agent)}
        agent.start()
        seen |= {"devices": agent.devices(), "scrape": agent.get("/metrics")[1]}
        seen["status"] = json.loads(agent.get("/api/status")[1])
        seen["routes"] = {path: agent.get(path)[0] for path in ("/", "/healthz", "/readyz")}
        send(release, agent, client, "after_kill")
        stop(agent, client)
        return seen | {"payloads": payloads(client), "later_exports": exports(release, agent)}


def metrics(scrape):
    """Each family's type and series. Only the series of devices have values that every run repeats."""
    found = {}
    for family in text_string_to_metric_families(scrape):
        series = {}
        for name, labels, value, *_ in family.samples:
            labels = {key: "" if key == "version" else label for key, label in labels.items()}
            repeatable = "monitor" in labels and "timestamp" not in name
            series[name + json.dumps(labels, sort_keys=True)] = value if repeatable else None
        found[family.name] = {"type": family.type, "series": series}
    return found
