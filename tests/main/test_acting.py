"""A lab's own module that acts: in the loop, as an observer, and as a script."""

import pytest

from main.replay import replay_session
from main.run import RunOptions, run_session
from main.session import open_session
from main.support.errors import InputError
from tests.support import write

LAB = """
    import time
    from pathlib import Path

    import numpy as np
    from main.api import *
    from main.messages import decode

    def note(name, text):
        with open(f"{FOLDER}/{name}.txt", "a") as file:
            print(text, file=file)

    class Count(Source):
        numbers = MessagesOut()
        number = ValueOut(1, "int32")

        def step(self, tick):
            self.numbers.send({"n": tick.number})
            self.number.array[0] = tick.number
            self.context.pause(4 <= tick.number < 9)
            seen = Path(FOLDER, "observer.txt")
            while tick.number == 5 and seen.exists() and "4" not in seen.read_text():
                time.sleep(0.01)  # The observer catches up before the pause.
            if tick.number == 14:
                self.context.finish()

    class InLoop(Module):
        acts = True
        numbers = StreamIn()

        def setup(self):
            note("loop", "open")

        def step(self, tick):
            for _, message in decode(self.numbers.read_new()):
                note("loop", message["n"])

        def halt(self):
            note("loop", "halt")

    class Watching(Observer):
        acts = True
        interval_s = 0.001
        numbers = StreamIn()

        def setup(self):
            note("observer", "open")

        def observe(self, batch):
            for _, message in decode(batch.rows("numbers")):
                note("observer", message["n"])

        def halt(self):
            note("observer", "halt")

    class Answering(InLoop):
        reading = ValueOut(1)

        def step(self, tick):
            note("answering", tick.number)
            self.reading.array[0] = np.random.random()
"""
MODEL = """
    vars: {answering: false}
    modules:
      timer: {params: {dt: 10000}}
      count: {name: "lab.py:Count"}
      loop: {name: "lab.py:InLoop"}
      watching: {name: "lab.py:Watching"}
      answering: {name: "lab.py:Answering", enabled: "${answering}"}
      pulse: {in: [number], acts: true}
      logger:
"""


@pytest.fixture
def model(tmp_path):
    write(tmp_path / "lab.py", f"\n    FOLDER = {str(tmp_path)!r}{LAB}")
    script = f"with open({str(tmp_path / 'script.txt')!r}, 'a') as f: print(number[0], file=f)"
    write(tmp_path / "pulse.py", script)
    return write(tmp_path / "model.yaml", MODEL)


def done(folder):
    return {path.stem: path.read_text().split() for path in folder.glob("*.txt")}


@pytest.mark.parametrize("inline", [True, False])
def test_nothing_acts_in_a_pause_or_after_it_for_it(model, tmp_path, inline):
    result = run_session(model, [], RunOptions(inline=inline, out=tmp_path / "live"))
    assert result.status == "completed", result.error
    assert open_session(result.folder)["task"]["tick_paused"].nonzero()[0].tolist() == [
        *range(5, 10)
    ]
    before, after = [*map(str, range(5))], [*map(str, range(10, 15))]
    found = done(tmp_path)
    assert found["loop"] == found["observer"] == ["open", *before, "halt", *after]
    assert found["script"] == [*before, *after]


def test_a_replay_does_not_act_and_repeats_what_the_module_wrote(model, tmp_path):
    live = run_session(model, ["answering=true"], RunOptions(inline=True, out=tmp_path / "live"))
    before = done(tmp_path)
    assert before.keys() == {"loop", "observer", "script", "answering"}
    options = RunOptions(inline=True, out=tmp_path / "again")
    assert replay_session(live.folder, options=options, trust=True).identical
    assert done(tmp_path) == before


def test_a_fast_run_does_not_act(model, tmp_path):
    options = RunOptions(inline=True, fast=True, save=False)
    assert run_session(model, [], options).ticks == 15
    with pytest.raises(InputError, match=r"answering acts.*without --fast"):
        run_session(model, ["answering=true"], options)
    assert done(tmp_path) == {}


@pytest.mark.parametrize("named", ["live/model.yaml", "extending.yaml"])
def test_a_sessions_model_cannot_turn_acting_on(tmp_path, named):
    plain = write(tmp_path / "plain.yaml", "modules: {timer: {params: {dt: 10000}}, logger: {}}")
    run_session(plain, [], RunOptions(inline=True, seconds=0.02, out=tmp_path / "live"))
    write(tmp_path / "live" / "model.yaml", "modules: {timer: {}, innocent: {name: act}}")
    write(tmp_path / "extending.yaml", "extends: live/model.yaml")
    with pytest.raises(InputError, match="'innocent' acts"):
        run_session(tmp_path / named, [], RunOptions(inline=True, seconds=0.02, save=False))


def test_a_message_that_a_pause_overtakes_is_reported(model, tmp_path):
    lab = tmp_path / "lab.py"
    slow = lab.read_text().replace("interval_s = 0.001", "interval_s = 60")
    lab.write_text(slow.replace("tick.number == 5", "False"))
    warnings = []
    run_session(model, [], RunOptions(inline=True, out=tmp_path / "s", on_warning=warnings.append))
    assert "4" not in done(tmp_path)["observer"]
    assert sum("was not acted on" in warning for warning in warnings) == 1
