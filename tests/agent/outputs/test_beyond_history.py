"""A device that is unlike a model's history is flagged wherever its estimate shows."""

import json

import numpy as np
import pytest

from lifeleft.outputs.http.routes import ROUTES
from lifeleft_filters.conformance.subject import BAND, take
from lifeleft_filters.model import Model
from tests.agent.outputs.test_staleness import views
from tests.fixtures.agent import MODEL, SOURCE, wearing
from tests.fixtures.command_line import run_command
from tests.fixtures.gateway import Gateway

# `wearing` goes from 2 to 7 in 100 hours.
ALIKE = {"levels": [1.8, 7.2], "earliest": [0, 80], "latest": [20, 130]}
SLOWER = {"levels": [1.8, 7.2], "earliest": [0, 300], "latest": [60, 500]}


def single(known):
    return MODEL | {"history_range": known}


def combined(known):
    member = {"kind": "power", "weight": 1, "parameters": MODEL["parameters"]}
    parameters = {"fails_above": 7, "horizon": 2000, "members": [member], "history_range": known}
    return MODEL | {"kind": "ensemble", "parameters": parameters}


@pytest.mark.parametrize("form", [single, combined])
def test_the_payload_the_page_and_predict_all_say_so_and_the_interval_is_wider(tmp_path, form):
    rows = [f"a,{hour},{wearing(hour)['vib']}" for hour in range(60)]
    (tmp_path / "readings.csv").write_text("\n".join(["device,age,vib", *rows]))
    widths = []
    for known, flagged in ((ALIKE, False), (SLOWER, True)):
        path = tmp_path / f"{flagged}.json"
        path.write_text(json.dumps(form(known)))
        with Gateway(
            tmp_path / str(flagged), f'{SOURCE}[[monitor]]\nname = "wear"\nmodel = "{path}"'
        ) as gateway:
            gateway.take([("plant/a/data", wearing(hour)) for hour in range(60)])
            (estimate,) = json.loads(b"".join(ROUTES["/api/devices"](gateway.view, {}).body))
            listed, *detailed = views(gateway)
        assert estimate["flags"] == ["beyond_history"] * flagged
        assert ("in doubt" in listed) == flagged
        assert ["history had no device" in " ".join(view.split()) for view in detailed] == [flagged] * 2
        done = run_command("predict", tmp_path / "readings.csv", "--model", path, "--last")
        assert ("beyond_history" in done.err) == flagged
        assert float(done.rows()[0]["p05"]) == pytest.approx(estimate["rul"]["p05"], rel=1e-4)
        widths.append(estimate["rul"]["p95"] / estimate["rul"]["p05"])
    assert widths[1] > 5 * widths[0]


def test_the_band_and_the_probabilities_widen_with_the_percentiles():
    model, ages = Model.from_document(single(SLOWER)), np.arange(60.0)
    beliefs = take(model, ages, 2 + 0.05 * ages[:, None]).beliefs[-1:]
    lives = model.forecast(beliefs, BAND).percentiles
    assert model.failure_probability(beliefs, lives)[0] == pytest.approx(BAND, abs=1e-3)
    assert np.diag(model.prediction_band(beliefs[0], lives[0])[::-1]) == pytest.approx(7, abs=0.05)


@pytest.mark.parametrize("form", [single, combined])
def test_outliving_the_history_moves_only_the_upper_end(form):
    ages, faster = np.arange(60.0), {"levels": [1.8, 7.2], "earliest": [0, 10], "latest": [5, 30]}
    usual, older = (Model.from_document(form(known)) for known in (ALIKE, faster))
    beliefs = take(usual, ages, 2 + 0.05 * ages[:, None]).beliefs[-1:]
    before, after = (each.forecast(beliefs, BAND).percentiles[0] for each in (usual, older))
    assert after[:2] == pytest.approx(before[:2], rel=1e-3)
    assert after[2] > 2 * before[2]
    assert older.beyond_history(beliefs)[0]
