import pytest

from main.support.errors import InputError, SynaptickError
from scripts.benchmarks import commands
from scripts.benchmarks.cases import CommandsOptions
from scripts.benchmarks.peers.usual_tools import read_with_mne
from tests.support import synaptick_json


def test_a_command_and_its_function_are_timed_beside_the_peer(tmp_path):
    picked = ("--set", "only=info_edf", "--set", "sizes=small", "--seconds", "0.001")
    found = synaptick_json("bench", "commands", *picked, cwd=tmp_path)["commands"]
    assert [row["form"] for row in found["rows"]] == ["function", "program"]
    assert found["baseline"] == "MNE"
    assert found["speedup"] == pytest.approx(found["baseline_us"] / found["ours_us"])
    assert found["speedup"] == min(row["speedup"] for row in found["rows"])
    assert not list(tmp_path.iterdir())


def test_a_peer_with_another_result_is_not_timed(monkeypatch):
    def read_with_wrong_sign(source, out):
        return read_with_mne(source, out).apply_function(lambda volts: -volts)

    case = commands.COMMANDS["info_edf"]
    wrong = case._replace(peer=case.peer._replace(job=read_with_wrong_sign))
    monkeypatch.setitem(commands.COMMANDS, "info_edf", wrong)
    with pytest.raises(SynaptickError, match="differs from the peer's"):
        next(commands.commands(CommandsOptions(only=["info_edf"], sizes=["small"])))


def test_an_unknown_command_is_refused():
    with pytest.raises(InputError, match="export_edf"):
        next(commands.commands(CommandsOptions(only=["export_efd"])))
