import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest

import lifeleft
from lifeleft.engine import stream as engine_stream
from lifeleft.store.stream_file import decode_stream, encode_stream

pytestmark = pytest.mark.filterwarnings("ignore::lifeleft.LifeleftWarning")


def feed(stream, frame):
    for row in frame.to_dict("records"):
        stream.update(row["device"], age=row["age"], values=row)
    return stream


def wear(ages):
    return [(age, {"vib_rms": 2 + 0.03 * age + 0.02 * (age % 3)}) for age in ages]


def worn(stream, ages, device="p"):
    for age, values in wear(ages):
        stream.update(device, age=age, values=values)
    return stream


@pytest.mark.parametrize("which", ["fitted", "limited"])
def test_each_estimate_is_what_predict_says_after_the_last_reading(request, which, pumps):
    model, life = request.getfixturevalue(which), pumps[pumps.device == "pump-01"].copy()
    life.loc[40, "vib_rms"], life.loc[60, "vib_rms"] = 50, 0.01
    stream, done = model.stream(), 0
    for end in (1, 30, 41, 42, 61, len(life) * 3 // 4, len(life)):
        estimate, done = feed(stream, life[done:end]).estimate("pump-01"), end
        row = model.predict(life[:end], last=True).iloc[0]
        assert estimate.status == row.status
        lives = [estimate.p05, estimate.p50, estimate.p95, estimate.mean]
        assert lives == pytest.approx(row[["p05", "p50", "p95", "mean"]].tolist(), rel=1e-9, nan_ok=True)


def test_a_jump_past_the_limit_is_never_steady(limited):
    stream = limited.stream()
    for age in range(200):
        stream.update("p", age=age, values={"vib_rms": 2 + 0.02 * (age % 3)})
    assert stream.estimate("p").status == "steady"
    stream.update("p", age=200, values={"vib_rms": 30})
    with pytest.warns(lifeleft.LifeleftWarning, match="30, is past the limit"):
        assert stream.estimate("p").status == "learning"
    assert np.isnan(stream.failure_probability("p", within=10))


def test_the_probability_of_failure_agrees_with_the_percentiles(limited):
    stream = worn(limited.stream(), range(100))
    estimate = stream.estimate("p")
    found = [stream.failure_probability("p", within=life) for life in (estimate.p05, estimate.p50)]
    assert found == pytest.approx([0.05, 0.5], abs=0.005)


def test_a_restored_stream_continues_as_if_it_had_never_stopped(limited, pumps, tmp_path, monkeypatch):
    monkeypatch.setattr(engine_stream, "_UPDATES_BEFORE_THINNING", 0)
    mixed = pumps[(pumps.age < 900) & (pumps.device < "pump-04")].sort_values("age")
    half = len(mixed) // 2
    whole = feed(limited.stream(), mixed[:half])
    worn(whole, range(3), "gone").forget("gone")
    whole.save(tmp_path / "saved")
    copies = lifeleft.Stream.load(tmp_path / "saved"), pickle.loads(pickle.dumps(whole))
    said = [repr([feed(each, mixed[half:]).estimate("pump-02"), each.devices]) for each in (whole, *copies)]
    assert said == [said[0]] * 3
    limited.stream().save(tmp_path / "saved")
    assert lifeleft.Stream.load(tmp_path / "saved").devices == ()


def test_beliefs_of_another_version_are_rebuilt_from_the_kept_readings(limited, tmp_path):
    stream = worn(limited.stream(), range(100))
    stream.save(path := tmp_path / "saved")
    model, saved = decode_stream(path.read_bytes(), "saved")
    saved.page.columns["belief"] = np.zeros((1, 3))
    path.write_bytes(encode_stream(model, saved._replace(layout=saved.layout._replace(fingerprint="older"))))
    assert lifeleft.Stream.load(path).estimate("p").p50 == pytest.approx(stream.estimate("p").p50)


def test_a_stream_saved_in_format_1_opens(limited):
    """Never write this file again: it stands for those that users have."""
    restored = lifeleft.Stream.load(Path(__file__).with_name("format-1.stream"))
    found, expected = worn(restored, range(100, 110)), worn(limited.stream(), range(110))
    assert found.estimate("p").readings == 110
    assert found.estimate("p").p50 == pytest.approx(expected.estimate("p").p50, rel=1e-3)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda raw: raw[:-1], "cut short or damaged"),
        (lambda raw: raw[:16] + b"\2" + raw[17:], "has version 2.*upgrade"),
        (lambda raw: b"{}", "not a saved stream"),
    ],
)
def test_a_damaged_file_is_explained(limited, tmp_path, damage, message):
    worn(limited.stream(), range(3)).save(path := tmp_path / "saved")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(lifeleft.LifeleftError, match=message):
        lifeleft.Stream.load(path)


@pytest.mark.parametrize(
    ("device", "age", "values", "message"),
    [
        ("p", 8, {"vib_rms": 2}, "earlier than its last, at 9.*forget"),
        ("p", np.nan, {"vib_rms": 2}, "an age is a finite number"),
        ("p", 10, {"vib": 2}, 'the model reads "vib_rms", but values has "vib"'),
        ("p", 10, {"vib_rms": "high"}, "should be a number, not 'high'"),
        (" ", 10, {"vib_rms": 2}, "is empty"),
    ],
)
def test_a_bad_reading_is_explained_and_changes_nothing(limited, device, age, values, message):
    stream = worn(limited.stream(), range(10))
    with pytest.raises(lifeleft.LifeleftError, match=message):
        stream.update(device, age=age, values=values)
    assert (stream.devices, stream.estimate("p").readings) == (("p",), 10)


def test_a_reading_that_is_not_used_gives_a_warning():
    stream = lifeleft.from_limit("vib_rms", fails_above=7.1, kind="exponential", offset=1).stream()
    with warnings.catch_warnings(action="error"):
        worn(stream, range(10))
    for value, why in ((None, "has no value"), (0.9, "out_of_domain")):
        with pytest.warns(lifeleft.LifeleftWarning, match=why):
            stream.update("q", age=10, values={"vib_rms": value})


def test_a_forgotten_device_starts_a_new_life(limited):
    stream = worn(limited.stream(), range(100), 7)
    stream.forget(7.0)
    with pytest.raises(lifeleft.LifeleftError, match='no device "7"'):
        stream.estimate("7")
    assert repr(worn(stream, range(50), 7).estimate(7)) == repr(
        worn(limited.stream(), range(50), 7).estimate(7)
    )
