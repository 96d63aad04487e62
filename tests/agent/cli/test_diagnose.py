import json
import random
import shlex

import numpy as np
import pytest
from scipy.io import savemat, wavfile

from tests.fixtures.command_line import run_command
from tests.fixtures.manual import blocks
from tests.fixtures.tools import ROOT
from tests.fixtures.waveforms import RATE, waveform

SAMPLES, TIMES = waveform("inner", unbalance=3.0), np.arange(RATE) / RATE
BEARING = "--bearing", "elements=9,ball_diameter=7.94,pitch_diameter=39.04"
GIVEN = "--rate", RATE, "--rpm", 1500


def table(header, *columns, separator=",", decimal="."):
    rows = [
        separator.join(f"{each:.7f}".replace(".", decimal) for each in row)
        for row in zip(*columns, strict=True)
    ]
    return lambda path: path.write_text("\n".join([header, *rows]).strip())


FILES = {
    "16.wav": (
        lambda path: wavfile.write(path, RATE, (SAMPLES * 8192).astype("i2")),
        "--scale",
        4,
        "--rpm",
        1500,
    ),
    "float.wav": (lambda path: wavfile.write(path, RATE, SAMPLES.astype("f4")), "--rpm", 1500),
    "bare.csv": (table("", SAMPLES), *GIVEN),
    "timed.csv": (table("Time (ms),x (m/s²),rpm", TIMES * 1000, SAMPLES * 9.80665, 0 * TIMES + 1490),),
    "german.csv": (table("Zeit;a", TIMES, SAMPLES, separator=";", decimal=","), "--rpm", 1500),
    "counted.csv": (table("n,a", np.arange(RATE), SAMPLES), *GIVEN),
    "plain.npy": (lambda path: np.save(path, SAMPLES[:, None]), *GIVEN),
    "two.npy": (lambda path: np.save(path, np.stack([waveform(), SAMPLES])), *GIVEN, "--channel", 2),
    "named.npz": (lambda path: np.savez(path, vib=SAMPLES, fs=RATE, rpm=1500),),
    "flat.mat": (
        lambda path: savemat(path, {"X105_DE_time": SAMPLES[:, None], "X105RPM": 1500}),
        "--rate",
        RATE,
    ),
    "struct.mat": (
        lambda path: savemat(path, {"bearing": {"gs": SAMPLES, "sr": RATE, "rate": 25, "load": "x"}}),
        "--rpm",
        1500,
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_diagnosis(tmp_path, name):
    write, *options = FILES[name]
    write(tmp_path / name)
    found = json.loads(
        run_command("diagnose", tmp_path / name, *options, *BEARING, "--iso", "medium-rigid", "--json").out
    )
    assert (found["fault"], found["iso_zone"], found["rpm"]) == ("inner", "C", pytest.approx(1480, abs=3))
    assert found["values"]["accel_rms"] == pytest.approx(SAMPLES.std(), rel=1e-3)


@pytest.mark.parametrize(
    ("write", "options", "status", "said"),
    [
        (FILES["bare.csv"][0], (), 1, "set --rate"),
        (table("t,a", TIMES + (TIMES > 0.5), SAMPLES), (), 1, "has a gap before sample 6,402"),
        (table("t,a", TIMES % 0.5, SAMPLES), (), 1, "goes back"),
        (table("a,b", SAMPLES, np.where(TIMES == 0.5, np.nan, SAMPLES)), GIVEN, 1, "line 6402"),
        (table("a (V)", SAMPLES), GIVEN, 1, "--unit and --scale"),
        (table("a", SAMPLES[:20]), GIVEN, 1, "holds no waveform"),
        (table("a", SAMPLES), (*GIVEN, "--channel", "b"), 1, 'no channel "b"'),
        (lambda path: path.write_bytes(b"MATLAB 7.3 MAT-file"), (), 1, "-v7"),
        (table("a", SAMPLES), ("--bearing", "outer=107,inner=162"), 2, "not Hz"),
        (table("a", SAMPLES), ("--bearing", "6205"), 2, "write it like"),
    ],
)
def test_a_problem_is_named(tmp_path, write, options, status, said):
    write(tmp_path / "file")
    assert said in run_command("diagnose", tmp_path / "file", *options, status=status).err


@pytest.mark.parametrize("name", ["16.wav", "plain.npy", "named.npz", "struct.mat"])
def test_a_file_that_is_cut_short_never_gives_an_internal_error(tmp_path, name):
    FILES[name][0](path := tmp_path / name)
    whole = path.read_bytes()
    for size in (0, 5, 17, 43, *random.Random(0).sample(range(44, 160), 5)):
        path.write_bytes(whole[:size])
        assert name in run_command("diagnose", path, *GIVEN, status=1).err


def test_rows_are_a_history_for_predict(tmp_path):
    for number in range(12):
        np.save(tmp_path / f"{number:02}.npy", waveform(seed=number, unbalance=1 + number))
    (tmp_path / "h.csv").write_text(
        run_command("diagnose", *sorted(tmp_path.glob("*.npy")), *GIVEN, "--csv").out
    )
    roles = "--device", "channel", "--age", "record", "--signals", "velocity_rms"
    (row,) = run_command("predict", tmp_path / "h.csv", *roles, "--fails-above", 7.1, "--last").rows()
    assert row["status"] == "failed"


def test_the_quick_start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    page = ROOT / "docs/vibration.md"
    assert "Fault of the outer race" in run_command(*shlex.split(blocks(page, "sh")[0])[1:]).out
    assert (tmp_path / "report.html").read_text().count("<figure") == 4
    (tmp_path / "lifeleft.toml").write_text("".join(blocks(page, "toml")))
    assert "fails above 7.1 mm/s" in run_command("check").out
    message = json.dumps({"ts": 1773130500, "fs": RATE, "rpm": 1480, "data": SAMPLES.tolist()})
    (tmp_path / "message.json").write_text(message)
    with (tmp_path / "message.json").open() as stdin:
        monkeypatch.setattr("sys.stdin", stdin)
        assert json.loads(run_command("decode", "--topic", "plant/pump-1/wave").out)["fault"] == "inner"


def test_a_name_stays_text_in_the_report(tmp_path):
    table("<script>x", SAMPLES)(tmp_path / "a.csv")
    run_command("diagnose", tmp_path / "a.csv", *GIVEN, "--report", tmp_path / "r.html")
    assert "channel <bdi>&lt;script&gt;x" in (tmp_path / "r.html").read_text()
