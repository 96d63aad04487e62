"""Pages that are followed from top to bottom, with their commands really run."""

import json
import shlex

import pytest

from lifeleft.config.load import load_config
from lifeleft.monitors import load_monitors
from tests.fixtures.agent import Agent
from tests.fixtures.manual import blocks
from tests.fixtures.tools import ROOT, lifeleft


def test_the_readmes_config_is_valid(tmp_path):
    (tmp_path / "lifeleft.toml").write_text(blocks(ROOT / "README.md", "toml")[0])
    (spec,) = load_monitors(load_config(tmp_path / "lifeleft.toml"))
    assert (spec.model.kind, spec.model.limit) == ("trend", 7.1)


@pytest.mark.slow
def test_the_quick_start_gives_each_kind_of_user_a_forecast(nats, tmp_path):
    page = ROOT / "docs/quick-start.md"
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    tables = "\n".join(blocks(page, "toml"))
    with Agent(tmp_path, nats.url, tables[tables.index("[[source]]") :]) as agent:
        for line in "".join(blocks(page, "sh")).splitlines():
            arguments = shlex.split(line)[1:]
            if arguments == ["run"]:
                agent.start()
            else:
                done = lifeleft(*arguments, cwd=tmp_path)
                assert done.returncode == 0, (line, done.stderr)
        agent.wait_for(lambda: "replaced" in agent.log)
        estimates = json.loads(agent.get("/api/devices")[1])
    assert {each["monitor"] for each in estimates if each["rul"]["p50"]} == {
        "bearing",
        "from-ages",
        "belts",
        "pumps",
    }
