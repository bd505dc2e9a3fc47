"""The commands of `synaptick`. Only the file of the one that is run is imported."""

from importlib import import_module
from keyword import iskeyword
from typing import Any

import typer
from typer.core import TyperGroup

COMMANDS = {
    "demo": ("run_demo", "Close the loop with a simulated subject, or decode a file."),
    "run": ("run_session", "Run a model, and record the session."),
    "protocol": ("run_protocol", "Take a subject through the steps of a study."),
    "set": ("steer_session", "Change live parameters of a running session."),
    "mark": ("steer_session", "Record a note in a running session, or reject a trial."),
    "replay": ("replay_session", "Run a recorded session again, and compare."),
    "analyze": ("analyze_session", "Score and check recorded sessions."),
    "train": ("train_decoder", "Train a decoder on recordings, and cross-validate it."),
    "evaluate": ("evaluate_decoder", "Score a saved decoder on recordings that it has not seen."),
    "import": ("import_raspy", "Import a RASPy trained model, configuration or experiment."),
    "validate": ("validate_model", "Check a model and print its graph, without starting it."),
    "modules": ("list_modules", "List the module types, or show one's ports and parameters."),
    "board": ("virtual_board", "Serve a virtual Cyton until Ctrl-C."),
    "check": ("check_signal", "Show each electrode's signal and impedance."),
    "export": ("export_session", "Write a session's raw EEG and trials for other programs."),
    "info": ("show_info", "Show what a recording holds, and what is wrong with it."),
    "sweep": ("sweep_options", "Cross-validate several configurations and options."),
    "generate": ("generate_dataset", "Write a data set of pink noise or a sine wave."),
    "calibrate": ("calibrate_filter", "Fit CSP, robust CSP or ICA, and save its state."),
    "apply": ("apply_filter", "Apply a CSP or ICA state to a file."),
    "bench": ("run_benchmarks", "Time Synaptick beside its peers, once they agree."),
    "logger_disk": ("receive_stream", "Receive TCP streams, and save each as STREAM.bin."),
}
"""The file in scripts/ that has the function of that name, and its line in `--help`."""

_PLAIN: dict[str, Any] = {
    "add_completion": False,
    "rich_markup_mode": None,
    "pretty_exceptions_enable": False,
}


def load_command(name: str) -> Any:
    """Import one command, and return it as typer runs it."""
    alone = typer.Typer(**_PLAIN)
    file = COMMANDS[name][0]
    function = file if iskeyword(name) else name
    alone.command(name)(getattr(import_module(f"scripts.{file}"), function))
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
for _name, (_, _summary) in COMMANDS.items():
    app.command(_name, help=_summary)(lambda: None)
