import os
import pickle
import subprocess
import sys

import pytest

from main.support.compiling import COMPILING
from modules.filtering.affine import _mix_by_rows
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


FULL_DISK = """
import resource, sys
from modules.kernel import kernel

@kernel()
def answer():
    return {}

if sys.argv[1:]:  # Room for the cache's index, but not for the code.
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
print(answer())
"""


def test_a_full_disk_under_the_cache_is_a_warning_and_leaves_no_old_code_in_use(tmp_path):
    def run(number, *full):
        script = write(tmp_path / "program.py", FULL_DISK.format(number))
        return subprocess.run([sys.executable, script, *full], capture_output=True, text=True)

    assert run(1).stdout == "1\n"
    full = run(22, "full")
    assert full.stdout == "22\n" and "NUMBA_CACHE_DIR" in full.stderr
    assert not list(tmp_path.rglob("*.nbi")), "this index would name the code that gives 1"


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


USED_FILES = {
    "called": "from deeper import inner\n@kernel()\ndef outer(): return inner()",
    "deeper": "@kernel()\ndef inner(): return 1",
    "constants": "GAIN = 1",
    "attributes": "import numpy\nTABLE = numpy.full(2000, 1)",
    "instructions": """
@extending.intrinsic
def emitted(typing):
    return types.int64(), lambda context, *_: context.get_constant(types.int64, _number())
def _number(): return 1""",
    "overloads": """
def stub(): pass
@extending.overload(stub)
def _compiled_stub(): return lambda: 1""",
    "enclosed": "@kernel()\ndef held(): return 1",
}
USER = """
import attributes, enclosed
from called import outer
from constants import GAIN
from instructions import emitted
from modules.kernel import kernel
from overloads import stub

def closure(held):
    return kernel()(lambda: held())

kernels = [
    kernel()(lambda: outer()),
    kernel()(lambda: GAIN),
    kernel()(lambda: attributes.TABLE[1000]),
    kernel()(lambda: emitted()),
    kernel()(lambda: stub()),
    closure(enclosed.held),
]
print(*(each() for each in kernels), sum(len(each.stats.cache_hits) for each in kernels))
"""


def test_a_kernel_is_compiled_again_only_when_what_it_uses_from_other_files_changes(tmp_path):
    script = write(tmp_path / "user.py", USER)
    imports = "from numba import extending, types\nfrom modules.kernel import kernel\n"

    def run_with(number):
        for name, source in USED_FILES.items():
            write(tmp_path / f"{name}.py", imports + source.replace(" 1", f" {number}"))
        return subprocess.check_output([sys.executable, "-B", script], text=True).split()

    assert run_with(1) == [*"111111", "0"]
    assert run_with(1) == [*"111111", "6"]
    assert run_with(2) == [*"222222", "0"]


def test_a_kernel_is_pickled_by_name():
    assert len(pickled := pickle.dumps(_mix_by_rows)) < 100
    assert pickle.loads(pickled) is _mix_by_rows


NESTED = """
from modules.kernel import kernel

@kernel()
def factorial(n):
    if n < 0:
        raise ValueError("negative", n)
    return 1 if n == 0 else n * factorial(n - 1)

@kernel()
def show(n):
    print("got", factorial(n))

@kernel()
def outer(n):
    show(n)

outer(4)
try:
    outer(-1)
except ValueError as error:
    print(*error.args)
print(len(show.signatures), factorial(3))
"""


def test_inner_kernels_recurse_print_and_raise_and_only_a_first_run_says_that_it_compiles(tmp_path):
    script = write(tmp_path / "program.py", NESTED)
    first, second = (
        subprocess.run([sys.executable, script], capture_output=True, text=True) for _ in range(2)
    )
    assert first.stdout == second.stdout == "got 24\nnegative -1\n0 6\n"
    assert (first.stderr, second.stderr) == (f"{COMPILING}\n", "")
