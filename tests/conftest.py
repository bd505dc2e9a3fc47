import atexit
import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path

from main.support.garbage import collect_sparingly
from main.support.threads import limit_native_threads

limit_native_threads()
collect_sparingly()
# A shell starts a background job with Ctrl-C ignored, which the commands under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Importing `main` has turned off ONNX Runtime's telemetry. This keeps runs out of the home folder.
os.environ["XDG_STATE_HOME"] = tempfile.mkdtemp(prefix="synaptick-state-")
atexit.register(shutil.rmtree, os.environ["XDG_STATE_HOME"], ignore_errors=True)

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")

# Begun last, one of these would leave the other workers idle. Those that mostly wait for a board
# or a timeout are kept apart, so that two other workers have something to compute meanwhile.
LONGEST_FILES = [
    "test_shipped_models.py",
    "test_closed_loop.py",
    "test_board_and_check.py",
    "test_docs.py",
    "test_wheel.py",
    "test_released_interface.py",
    "test_console_visit.py",
    "test_sweep.py",
    "test_protocol_command.py",
    "test_board_module.py",
    "test_notebook.py",
    "test_held_session.py",
    "test_unusual_data.py",
    "test_faults.py",
    "test_protocol_runner.py",
    "test_starter.py",
    "test_retrain_step.py",
    "test_adaptation_benchmark.py",
    "test_lsl.py",
    "test_closed_loop_data.py",
    "test_sweep_comparison.py",
    "test_flicker_sessions.py",
    "test_operator.py",
    "test_released_sessions.py",
    "test_imitation.py",
    "test_train_decoder.py",
    "test_tangent_fit.py",
    "test_board.py",
    "test_copilot_module.py",
    "test_contract.py",
    "test_pipeline.py",
    "test_artifacts.py",
    "test_page.py",
    "test_kernel.py",
    "test_session_report.py",
    "test_report_verdicts.py",
    "test_analyze_study.py",
    "test_conditions.py",
    "test_board_habits.py",
    "test_analyze_session.py",
    "test_scheduling.py",
    "test_own_method.py",
    "test_visit_screen.py",
    "test_replay.py",
    "test_resumed_visit.py",
    "test_latency_case.py",
    "test_scale.py",
    "test_feed.py",
    "test_module_messages.py",
    "test_imported_decoder.py",
    "test_stage_contracts.py",
]


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    rank = {name: place for place, name in enumerate(LONGEST_FILES)}
    items.sort(key=lambda item: rank.get(item.path.name, len(rank)))


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real recordings and reference vectors. CI must not pass without it."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SYNAPTICK_TEST_DATA", default)).resolve()
    if not folder.is_dir():
        reason = f"no test data in {folder}: set SYNAPTICK_TEST_DATA"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture
def without_baselines(monkeypatch, tmp_path_factory):
    """Hide pyriemann here and in new processes, so that training scores no baselines.

    It imports torch, which costs each process seconds. This is for tests of something else.
    """
    folder = tmp_path_factory.mktemp("without_baselines")
    (folder / "sitecustomize.py").write_text("import sys\nsys.modules['pyriemann'] = None\n")
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    monkeypatch.setitem(sys.modules, "pyriemann", None)
