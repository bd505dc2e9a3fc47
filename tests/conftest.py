import atexit
import os
import shutil
import signal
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

# Begun last, one of these would leave the other workers idle.
LONGEST_FILES = [
    "test_shipped_models.py",
    "test_docs.py",
    "test_closed_loop.py",
    "test_console_visit.py",
    "test_wheel.py",
    "test_sweep.py",
    "test_board_module.py",
    "test_protocol_command.py",
    "test_faults.py",
    "test_released_interface.py",
    "test_board_and_check.py",
    "test_unusual_data.py",
    "test_protocol_runner.py",
    "test_starter.py",
    "test_lsl.py",
    "test_retrain_step.py",
    "test_page.py",
    "test_adaptation_benchmark.py",
    "test_closed_loop_data.py",
    "test_board.py",
    "test_released_sessions.py",
    "test_imitation.py",
    "test_board_habits.py",
    "test_train_decoder.py",
    "test_copilot_module.py",
    "test_contract.py",
    "test_pipeline.py",
    "test_artifacts.py",
    "test_kernel.py",
    "test_session_report.py",
    "test_visit_screen.py",
    "test_replay.py",
    "test_analyze_session.py",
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
