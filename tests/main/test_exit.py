import subprocess
import sys

import pytest

PROGRAM = """
import atexit, gc
atexit.register(lambda: print(gc.get_freeze_count() > 1000))
from main.support.garbage import collect_sparingly
collect_sparingly()

log = open("log.txt", "w")
log.write("the last line")

def keeps_the_globals_in_a_circle(): ...
"""


@pytest.mark.parametrize(("ending", "spared"), [("", "False"), ("log.close()", "True")])
def test_the_last_collections_are_spared_only_if_no_file_is_open(tmp_path, ending, spared):
    said = subprocess.check_output(
        [sys.executable, "-c", PROGRAM + ending], cwd=tmp_path, text=True
    )
    assert said.strip() == spared
