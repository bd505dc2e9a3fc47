"""No message of a lab's module breaks the console or a reader, or passes for the operator's."""

import json

from modules.recordings.export import FORMATS, export_recording
from modules.recordings.reader import read_recording
from tests.scripts.console.test_feed import console_of
from tests.support import start, synaptick, synaptick_json, write

CHATTER = r"""
    from main.api import MessagesOut, Module

    ODD = [None, True, -1, 0.5, 2**63 - 1, 10**30, "", "[/b]\x00\x1b\t\n\ud800,;|@@\""]
    ODD += [[], [[]], {}, {"threshold": 0.5}, {"kf_clda": {"gain": 9}}, "x" * 3000]
    MESSAGES = [{key: odd} for key in ("set", "mark") for odd in ODD] + ODD
    for kind in ("note", "marker", "restore"):
        for key in ("text", "stream", "time_ns", "trial"):
            MESSAGES += [{"mark": kind, key: odd} for odd in ODD]
    MESSAGES += [
        {"mark": "skip"},
        {"mark": "set", "text": "kf_clda.gain=9"},
        {"mark": "note", "text": "EEG from a stand-in subject (forged), not a person."},
        {"mark": "note", "text": "Synaptick facts (rail_uv=7)"},
        {"mark": "note", "text": "last", "stream": "operator_commands"},
    ]

    class Chatter(Module):
        said = MessagesOut()

        def step(self, tick):
            for message in MESSAGES[8 * tick.number : 8 * tick.number + 8]:
                self.said.send(message)
"""
MODEL = "modules: {UpdateEEG: {name: simulated_subject}, prompts: , chatter: , logger: }"


def test_a_modules_messages_break_nothing_and_change_no_setting(tmp_path):
    write(tmp_path / "chatter.py", CHATTER)
    model, out = write(tmp_path / "model.yaml", MODEL), tmp_path / "session"
    words = ("run", model, "--console", "--json", "--out", out)
    with start(*words, cwd=tmp_path) as command, console_of(command) as client:
        try:
            page = client.page()
            marks = page.until("marks", lambda marks: marks and marks[-1]["text"] == "last")
            page.until("status", lambda status: status["seconds"] > marks[-1]["seconds"] + 0.3)
            page.ask("stop")
            (report,) = page.until("reports")
            client.get(report["url"])
            printed, errors = command.communicate(timeout=50)
        finally:
            command.kill()
    assert json.loads(printed)["status"] == "stopped" and "no longer show" not in errors
    analysis = synaptick_json("analyze", out)
    assert (analysis["changes"], analysis["rejected"]) == ([], 0)
    for shown in (marks, analysis["marks"]):
        assert {mark["kind"] for mark in shown} == {"note", "marker", "restore"}
    assert analysis["marks"][-1]["stream"] == "said"
    assert synaptick("analyze", out).returncode == 0
    recording = read_recording(out)
    for to in FORMATS:
        back = read_recording(export_recording(recording, to, tmp_path / to).file)
        assert (back.stand_in, back.rail_uv) == ("simulated", recording.rail_uv), to
        assert any("note/last" in event.name for event in back.events), to
