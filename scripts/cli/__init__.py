"""The `synaptick` command: one file a subcommand, named after it, and listed in `_app.py`.

Nothing imports a subcommand's file. Files that begin with an underscore hold what several share.
"""

import sys

_INTERRUPTED = 130
"""The status with which typer exits if Ctrl-C comes while it reads the command line."""


def main() -> None:
    try:
        # Imported here, so that a Ctrl-C in the first moments shows no traceback.
        from main.support.garbage import collect_sparingly

        collect_sparingly()
        from main.support.standard_streams import protect_standard_streams
        from scripts.cli._app import app

        protect_standard_streams()
        app(prog_name="synaptick")
    except KeyboardInterrupt:
        _say_stopped()
    except SystemExit as ending:
        if ending.code != _INTERRUPTED:
            raise
        _say_stopped()


def _say_stopped() -> None:
    """What a command that had begun would say."""
    print("Stopped.", file=sys.stderr)
    if "--json" in sys.argv:
        print('{"status": "stopped"}')
