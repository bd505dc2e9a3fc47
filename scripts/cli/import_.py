"""`synaptick import`: a RASPy trained model, training configuration or experiment becomes ours."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from scripts.cli._command import command
from scripts.cli._options import JsonFlag
from scripts.report.printing import print_json, results


@command
def import_(
    path: Annotated[
        Path,
        Argument(metavar="PATH", help="A trained model's folder, or one of RASPy's YAML files."),
    ],
    out: Annotated[Path, Option("--out", metavar="DIR", help="The folder to create.")],
    fold: Annotated[
        int | None,
        Option("--fold", metavar="N", min=0, help="A trained model's fold; by default the best."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Import a RASPy trained model, training configuration or experiment."""
    from scripts.raspy.recognise import import_path

    imported = import_path(path, out, fold)
    if as_json:
        keys = ("kind", "path", "next_command", "not_carried_over", "to_do")
        print_json({key: getattr(imported, key) for key in keys} | imported.details)
        return
    results.print(f"Imported the {imported.kind.replace('_', ' ')} as {imported.path}")
    for title, lines in imported.lists():
        results.print("\n".join([f"\n{title}:", *(f"  - {line}" for line in lines)]))
    results.print(f"\nNext: {imported.next_command}")
