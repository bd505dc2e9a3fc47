from main.session import open_session
from tests.support import synaptick_json, write

NODE = """
    import os

    from main.api import Module, ValueOut
    from main.processes.before_fork import PREPARATIONS

    prepared_in = []
    PREPARATIONS.append(lambda: 1 / 0)
    PREPARATIONS.append(lambda: prepared_in.append(os.getpid()))

    class Heir(Module):
        inherited = ValueOut(1, "int8")

        def step(self, tick):
            self.inherited.array[0] = prepared_in == [os.getppid()]
"""


def test_nodes_inherit_the_servers_preparations_even_if_one_fails(tmp_path, monkeypatch):
    write(tmp_path / "lab" / "heirs.py", NODE)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "lab"))
    model = write(tmp_path / "m.yaml", "modules: {timer: , heir: {name: 'heirs:Heir'}, logger: }")
    summary = synaptick_json("run", model, "--fast", "--seconds", 0.1, cwd=tmp_path)
    assert open_session(summary["session"]).column("task", "inherited").ravel().tolist() == [1, 1]
