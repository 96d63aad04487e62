import json

import pytest

from lifeleft.config.load import load_config
from lifeleft.durations import parse_duration
from lifeleft.errors import InputError
from lifeleft.monitors import load_monitors
from tests.fixtures.agent import MODEL, SOURCE
from tests.fixtures.tools import lifeleft

MONITOR = '[[monitor]]\nname = "Lüfter"\nsignal = "vib"\nfails_above = 7.1\n'
FITTED = '[[monitor]]\nname = "m"\nmodel = "model.json"\n'


@pytest.fixture
def write(tmp_path):
    def written(text, encoding="utf-8"):
        (tmp_path / "model.json").write_text(json.dumps(MODEL | {"age_unit": "h"}))
        (tmp_path / "lifeleft.toml").write_bytes(text.encode(encoding))
        return tmp_path / "lifeleft.toml"

    return written


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_config_saved_on_windows_reads_the_same(write, encoding):
    expected = load_config(write(SOURCE + MONITOR))
    assert load_config(write((SOURCE + MONITOR).replace("\n", "\r\n"), encoding)) == expected


def test_a_stray_byte_in_a_comment_spoils_no_name(write, caplog):
    path = write(MONITOR.replace("Lüfter", "Lüfter 👩\u200d💻"))
    path.write_bytes(path.read_bytes() + b"# 40 \xb0C")
    assert load_config(path).monitors[0].name == "Lüfter 👩\u200d💻"
    assert "line 5" in caplog.text


def test_paths_start_at_the_config_file(write, tmp_path):
    config = load_config(write(FITTED.replace('"model.json"', r"'models\new.json'")))
    assert (config.state.dir, config.monitors[0].model) == (tmp_path / "state", tmp_path / "models/new.json")


def test_variables_come_from_the_environment_and_stay_text(write, monkeypatch):
    monkeypatch.setenv("SECRET", 'a"\n[http]\\${X}')
    monkeypatch.setenv("EMPTY", "")
    text = '# ${UNSET}\n[mqtt]\nusername = "$${me}"\npassword = "${SECRET}"\n'
    config = load_config(write(text + MONITOR.replace("7.1", '"${EMPTY:-4.5}"')))
    assert (config.mqtt.username, config.mqtt.password.get_secret_value()) == ("${me}", 'a"\n[http]\\${X}')
    assert config.monitors[0].fails_above == 4.5
    assert "[http]" not in repr(config)


@pytest.mark.parametrize(
    ("text", "seconds"), [("90s", 90), ("1h30m", 5400), ("1.5 days", 129_600), ("2w", 1_209_600)]
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "no [[source]]"),
        (SOURCE, "no [[monitor]]"),
        ("[mqqt]", 'unknown key "mqqt"; did you mean "mqtt"?'),
        (
            MONITOR + "fail_below = 1",
            'monitor "Lüfter": unknown key "fail_below"; did you mean "fails_below"?',
        ),
        (MONITOR + "fails_below = 1", "exactly one of fails_above and fails_below"),
        (MONITOR.replace("7.1", "nan"), "fails_above: should be a finite number"),
        (MONITOR.replace("7.1", "true"), "fails_above: should be a number"),
        (MONITOR.replace("7.1", "7,1"), "line 4, column 16); write a decimal point"),
        (MONITOR.replace('"vib"', "“vib”"), "curly quotes"),
        (MONITOR.replace("[[monitor]]", "[monitor]"), "takes double brackets: [[monitor]]"),
        (MONITOR + "every = 10m", "go in quotes"),
        (MONITOR + 'every = "10 fortnights"', "every: '10 fortnights' is not a duration"),
        (MONITOR + 'every = "0s"', "more than zero"),
        (MONITOR + 'when = "rpm >> 1"', "when: cannot read 'rpm >> 1'"),
        (MONITOR + 'when = "100 < rpm"', "compare a field with a number"),
        (MONITOR + 'kind = "wiener"', "run `lifeleft fit`"),
        (MONITOR + 'age_unit = "cycles"', "name the field that counts it"),
        (SOURCE + MONITOR + 'age = "vib"', "both the age and a signal"),
        (MONITOR + "planned_cost = 1", "go together"),
        (MONITOR + MONITOR, 'two monitors are named "Lüfter"'),
        (MONITOR + '[[monitor.alert]]\nname = "a"', 'monitor "Lüfter", alert "a", within: is required'),
        (
            MONITOR + 'alert = [{name = "a", within = 5, probability = 10}]',
            "probability: should be less than 1",
        ),
        (MONITOR + 'alert = [{name = "sensor-stuck", within = 5}]', "built-in"),
        (FITTED + "fails_above = 3", "holds its own limit"),
        (FITTED.replace("model.json", r"models\new.json"), "backslash escape"),
        (SOURCE + FITTED.replace("model.json", "absent.json"), "absent.json: No such file"),
        (SOURCE + FITTED + 'age_unit = "d"', 'set age_unit = "h"'),
        ('[mqtt]\nurl = "http://broker"', "should look like mqtt://host:1883"),
        ('[mqtt]\nurl = "mqtt://broker:99999"', "should look like mqtt://host:1883"),
        ('[mqtt]\nurl = "mqtt://me:hunter2@broker"', "must not hold a user or a password"),
        ('[mqtt]\npassword = "hunter2"', "needs a username"),
        ('[mqtt]\npassword = "hunter2', "Unterminated string"),
        (
            '[mqtt]\npassword = "${NO_SUCH_VARIABLE}"',
            "mqtt, password: the environment variable NO_SUCH_VARIABLE is not set",
        ),
        ('[mqtt]\nca_file = "ca.pem"', "start it with mqtts://"),
        ('[mqtt]\nprefix = "a/#"', "without +, #"),
        ('[http]\nlisten = "9883"', "an address and a port"),
    ],
)
def test_a_mistake_is_named_with_its_place(write, text, complaint):
    with pytest.raises(InputError) as raised:
        load_monitors(load_config(write(text)))
    assert complaint in str(raised.value)
    assert "hunter2" not in str(raised.value)


def test_a_model_that_counts_cycles_is_not_run_in_hours(write):
    path = write(SOURCE + FITTED + 'age = "cycle"')
    path.with_name("model.json").write_text(json.dumps(MODEL | {"age_unit": "cycles"}))
    with pytest.raises(InputError, match='set age_unit = "cycles"'):
        load_monitors(load_config(path))


def test_check_describes_a_good_config_and_opens_its_secrets(write):
    good = lifeleft("check", "--config", write(SOURCE + MONITOR + 'alert = [{name = "a", within = "30d"}]'))
    assert good.returncode == 0
    assert "trend on vib, fails above 7.1" in good.stdout
    assert "10% to fail within 30 days" in good.stdout
    bad = lifeleft("check", "--config", write('[http]\ntoken_file = "absent"\n' + SOURCE + MONITOR))
    assert (bad.returncode, bad.stdout, "cannot read the secret" in bad.stderr) == (1, "", True)
    assert lifeleft("check", "--nonsense").returncode == 2
