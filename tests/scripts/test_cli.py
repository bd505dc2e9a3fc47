import subprocess
import sys


def test_listing_the_commands_imports_nothing_heavy():
    script = "import sys, scripts.cli; print(*{'numpy', 'pydantic'} & set(sys.modules))"
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (finished.returncode, finished.stdout.strip()) == (0, "")
