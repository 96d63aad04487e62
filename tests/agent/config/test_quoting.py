import pytest

from lifeleft.config.load import load_config
from lifeleft.config.quoting import toml_value
from tests.fixtures.agent import SOURCE


@pytest.mark.parametrize("text", ['a "b" \\n', "${HOME}", "$${A:-b}", "${ not a name}", "é\u200b"])
def test_a_quoted_text_is_loaded_unchanged(tmp_path, text):
    monitor = f'[[monitor]]\nname = "wear"\nsignal = {toml_value(text)}\nfails_above = {toml_value(7)}\n'
    (path := tmp_path / "lifeleft.toml").write_text(SOURCE + monitor, "utf-8")
    assert load_config(path).monitors[0].signal == text
