import os
import subprocess
import sys

import pytest

from modules.kernel import _private_cache_folder
from tests.support import write

pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs POSIX permissions")

PROGRAM = """
from modules.kernel import kernel

@kernel()
def double(value):
    return 2 * value

print(double(21), sum(double.stats.cache_hits.values()))
"""


def test_kernels_are_cached_for_the_next_run_with_no_folder_to_write_to_but_tmp(tmp_path):
    script = write(tmp_path / "lab" / "program.py", PROGRAM)
    blocked = write(tmp_path / "lab" / "__pycache__", "A file, where even root can make no folder.")
    environment = {"HOME": blocked, "TMPDIR": tmp_path}
    runs = [subprocess.check_output([sys.executable, script], env=environment) for _ in range(2)]
    assert runs == [b"42 0\n", b"42 1\n"]


@pytest.mark.parametrize("plant", ["open", "link"])
def test_a_cache_folder_that_another_user_could_have_filled_is_not_used(
    plant, tmp_path, monkeypatch
):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    usual = tmp_path / f"synaptick-kernels-{os.getuid()}"
    assert _private_cache_folder() == str(usual)
    if plant == "open":
        usual.chmod(0o777)
    else:
        usual.symlink_to(usual.rename(tmp_path / "elsewhere"))
    assert _private_cache_folder() != str(usual)
