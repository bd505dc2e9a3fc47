import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from main.storage.session_folder import this_release
from scripts.cli._app import COMMANDS, app
from tests.support import synaptick


def python(script, *words):
    return subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True)


def test_listing_the_commands_imports_nothing_heavy():
    script = (
        "import atexit, sys, scripts.cli\n"
        "heavy = {'numpy', 'pydantic', 'scripts.report.printing'}\n"
        "atexit.register(lambda: print(*heavy & set(sys.modules), end='', file=sys.stderr))\n"
        "scripts.cli.main()"
    )
    finished = python(script, "--help")
    assert (finished.returncode, finished.stderr) == (0, "")
    assert all(summary in finished.stdout for summary in COMMANDS.values())


@pytest.mark.parametrize("name", COMMANDS)
def test_each_listed_command_leads_to_the_real_one(name):
    result = CliRunner().invoke(app, [name, "-h"])
    assert result.exit_code == 0
    assert "--debug" in result.output


@pytest.mark.parametrize("during", ["_app.py", "demo.py"])
def test_ctrl_c_during_the_first_imports_is_a_plain_stop(during):
    script = (
        "import signal, sys\n"
        "def interrupt(event, details):\n"
        f"    if event == 'exec' and details[0].co_filename.endswith({during!r}):\n"
        "        signal.default_int_handler(signal.SIGINT, None)\n"
        "sys.addaudithook(interrupt)\n"
        "from scripts.cli import main\n"
        "main()"
    )
    finished = python(script, "demo", "--json")
    assert (finished.returncode, finished.stderr.strip()) == (0, "Stopped.")
    assert json.loads(finished.stdout) == {"status": "stopped"}


def test_version_names_the_release_that_sessions_record():
    assert synaptick("--version").stdout == f"Synaptick {this_release()}\n"


def test_numba_is_not_imported_before_the_fork_server_can_start():
    finished = python("import sys, scripts.cli._demo; print('numba' in sys.modules)")
    assert finished.stdout == "False\n"
