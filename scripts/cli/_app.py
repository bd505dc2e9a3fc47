"""The commands of `synaptick`. Only the file of the one that is run is imported."""

from importlib import import_module
from keyword import iskeyword
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

COMMANDS = {
    "demo": "Close the loop with a simulated subject, or decode a file.",
    "run": "Run a model, and record the session.",
    "protocol": "Take a subject through the steps of a study.",
    "set": "Change live parameters of a running session.",
    "mark": "Record a note in a running session, or reject a trial.",
    "replay": "Run a recorded session again, and compare.",
    "analyze": "Score and check recorded sessions.",
    "train": "Train a decoder on recordings, and cross-validate it.",
    "evaluate": "Score a saved decoder on recordings that it has not seen.",
    "import": "Import a RASPy trained model, configuration or experiment.",
    "validate": "Check a model and print its graph, without starting it.",
    "modules": "List the module types, or show one's ports and parameters.",
    "board": "Serve a virtual Cyton until Ctrl-C.",
    "check": "Show each electrode's signal and impedance.",
    "export": "Write a session's raw EEG and trials for other programs.",
    "info": "Show what a recording holds, and what is wrong with it.",
    "sweep": "Cross-validate several configurations and options.",
    "generate": "Write a data set of pink noise or a sine wave.",
    "calibrate": "Fit CSP, robust CSP or ICA, and save its state.",
    "apply": "Apply a CSP or ICA state to a file.",
    "bench": "Time Synaptick beside its peers, or run a survey.",
    "logger_disk": "Receive TCP streams, and save each as STREAM.bin.",
}
"""Each command's line in `--help`. Its file, and the function in it, have its name."""

_PLAIN: dict[str, Any] = {
    "add_completion": False,
    "rich_markup_mode": None,
    "pretty_exceptions_enable": False,
}


def load_command(name: str) -> Any:
    """Import one command, and return it as typer runs it."""
    alone = typer.Typer(**_PLAIN)
    file = f"{name}_" if iskeyword(name) else name
    alone.command(name)(getattr(import_module(f"scripts.cli.{file}"), file))
    return typer.main.get_command(alone)


class _ImportOnUse(TyperGroup):
    """Lists placeholders, and runs the command that the chosen one stands for."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, _, rest = super().resolve_command(ctx, args)
        assert name is not None
        return name, load_command(name), rest


app = typer.Typer(
    cls=_ImportOnUse,
    help="A real-time brain-computer interface: EEG in, cursor movement out.",
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
    **_PLAIN,
)
for _name, _summary in COMMANDS.items():
    app.command(_name, help=_summary)(lambda: None)


def _print_release(asked: bool) -> None:
    if asked:
        from main.storage.session_folder import this_release

        print(f"Synaptick {this_release()}")
        raise typer.Exit


_VERSION = typer.Option("--version", help="Print the release.", callback=_print_release)


@app.callback()
def _shared_options(version: Annotated[bool, _VERSION] = False) -> None:
    """Take the options that come before a command's name."""
