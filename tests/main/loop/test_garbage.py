"""Garbage is collected, and never inside a tick."""

import gc
import json

import pytest

from main.run import RunOptions, run_session
from tests.support import write

LITTERER = """
    import gc, json
    from main.api import Module

    class Litterer(Module):
        def setup(self):
            self.in_step, self.inside, self.freed = False, 0, 0
            gc.callbacks.append(self.note)

        def note(self, phase, info):
            self.inside += self.in_step
            self.freed += info["collected"]

        def step(self, tick):
            self.in_step = True
            for _ in range(2000):
                cycle = []
                cycle.append(cycle)
            self.in_step = False

        def teardown(self):
            gc.callbacks.remove(self.note)
            (self.context.folder / "gc.json").write_text(json.dumps([self.inside, self.freed]))
"""


@pytest.mark.parametrize("inline", [False, True])
def test_cycles_are_freed_between_ticks_only(tmp_path, inline):
    write(tmp_path / "litterer.py", LITTERER)
    model = write(tmp_path / "model.yaml", "modules: {litterer: {name: 'litterer.py:Litterer'}}")
    options = RunOptions(seconds=1, fast=True, inline=inline, out=tmp_path / "session")
    assert run_session(model, options=options).status == "completed"
    inside, freed = json.loads((tmp_path / "session" / "gc.json").read_text())
    assert inside == 0
    assert freed >= 1999
    assert gc.isenabled()
