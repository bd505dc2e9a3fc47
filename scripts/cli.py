"""The `synaptick` command."""

import typer

from scripts.analyze_session import analyze
from scripts.apply_filter import apply
from scripts.calibrate_filter import calibrate
from scripts.check_signal import check
from scripts.export_session import export
from scripts.generate_dataset import generate
from scripts.list_modules import modules
from scripts.receive_stream import logger_disk
from scripts.replay_session import replay
from scripts.run_demo import demo
from scripts.run_session import run
from scripts.show_info import info
from scripts.sweep_options import sweep
from scripts.train_decoder import train
from scripts.validate_model import validate
from scripts.virtual_board import board

app = typer.Typer(
    help="A real-time brain-computer interface: EEG in, cursor movement out.",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for function in (demo, run, replay, analyze, train, validate, modules):
    app.command()(function)
app.command()(board)
app.command()(check)
app.command()(export)
app.command()(info)
app.command()(sweep)
for function in (generate, calibrate, apply):
    app.command()(function)
app.command("logger_disk")(logger_disk)


def main() -> None:
    app(prog_name="synaptick")


if __name__ == "__main__":
    main()
