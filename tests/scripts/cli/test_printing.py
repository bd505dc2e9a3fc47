import logging

from main.support.choices import choices
from scripts.cli._command import command


def test_a_choice_is_a_note_and_not_a_warning(capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])  # pytest's would take the records.

    @command
    def speak():
        choices.info("Using this one.")
        logging.getLogger("synaptick.lab").info("Only for the log.")
        logging.getLogger("synaptick.lab").warning("Mind that.")

    speak()
    assert capsys.readouterr().err == "Using this one.\nWarning: Mind that.\n"
