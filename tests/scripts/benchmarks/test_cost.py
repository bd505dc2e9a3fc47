import pytest

from main.support.errors import SynaptickError
from scripts.benchmarks.session_cost import measure_cost
from tests.support import write


def test_a_sessions_cost_includes_its_nodes(tmp_path):
    write(
        tmp_path / "hog.py",
        """
        from main.api import Module, ValueOut

        class Hog(Module):
            level = ValueOut(1)

            def setup(self):
                self._ballast = b"x" * 300_000_000

            def step(self, tick):
                sum(range(1_000_000))
        """,
    )
    model = write(tmp_path / "model.yaml", "modules: {timer: , hog: , logger: }")
    found = measure_cost(["run", str(model)], 0.5)
    assert found["processes"] >= 4
    assert found["memory_mb"] > 300
    assert found["core_percent"] > 0
    assert 0 < found["first_tick_s"] < 90


def test_a_session_that_cannot_start_is_no_measurement():
    with pytest.raises(SynaptickError, match=r"status 2: .*no-such-model"):
        measure_cost(["run", "no-such-model"], 0.5)
