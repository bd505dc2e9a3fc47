import pytest

from tests.support import synaptick, synaptick_json, write


def test_raspy_session(shared_data):
    found = synaptick_json("analyze", shared_data / "raspy/session")
    assert (found["ticks"], found["samples"], found["samples_lost"]) == (396, 1073, 0)
    assert found["streams"]["eeg"]["wall_hz"] == pytest.approx(125, rel=0.01)
    assert found["streams"]["task"]["wall_hz"] == pytest.approx(50, rel=0.01)
    assert (found["overruns"], found["timing"], found["problems"]) == (None, None, [])


def test_latest_blames_the_module_that_stalled(tmp_path):
    write(
        tmp_path / "stall.py",
        """
        import time
        from main.api import Module

        class Stall(Module):
            def step(self, tick):
                time.sleep(0.6 if tick.number == 0 else 0)
        """,
    )
    write(tmp_path / "m.yaml", "modules: {timer: , slow: {name: 'stall.py:Stall'}, logger: }")
    summary = synaptick_json("run", "m.yaml", "--seconds", 1, "--inline", cwd=tmp_path)
    found = synaptick_json("analyze", "--latest", cwd=tmp_path)
    assert summary.items() <= found.items()
    assert found["late"]["count"] == found["overruns"] >= 1
    worst = found["late"]["worst"][0]
    assert (worst["tick"], worst["blame"]) == (0, "slow")
    assert found["timing"]["modules"]["slow"]["max"] >= 600_000


@pytest.mark.parametrize(
    ("words", "reason"), [([], "either"), (["--latest"], "no session"), (["x"], "no such folder")]
)
def test_bad_input(tmp_path, words, reason):
    finished = synaptick("analyze", *words, cwd=tmp_path)
    assert finished.returncode == 2
    assert reason in finished.stderr
