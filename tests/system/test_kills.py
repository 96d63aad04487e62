import pytest

from tests.fixtures import kills

pytestmark = pytest.mark.slow


def test_kills_cuts_and_broker_restarts_change_no_belief_and_no_alert(tmp_path):
    messages = kills.script(8_000, seed=1)
    calm = kills.run(tmp_path / "calm", messages, kills=0, seed=1)
    rough = kills.run(tmp_path / "rough", messages, kills=5, seed=1)
    assert len(calm.alerts) > 10
    assert rough.resent > 0
    assert rough.readings == calm.readings
    assert rough.beliefs == calm.beliefs
    assert rough.alerts == calm.alerts
