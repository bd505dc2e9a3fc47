"""`synaptick modules`: the module types, and the ports and parameters that each declares."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from scripts.cli._command import command
from scripts.cli._options import JsonFlag
from scripts.report.printing import print_json, results

TypeArgument = Annotated[
    str | None,
    Argument(metavar="TYPE", help="An installed type, FILE.py, or package.module:Class."),
]


@command
def modules(name: TypeArgument = None, as_json: JsonFlag = False) -> None:
    """List the module types, or show one type's ports and parameters."""
    from scripts.report.module_types import describe_installed, describe_type

    described = describe_type(name, [Path()]) if name else {"modules": describe_installed()}
    if as_json:
        print_json(described)
    elif name:
        _print_type(described)
    else:
        width = max(map(len, described["modules"]))
        for found in described["modules"].values():
            summary = found.get("summary", f"Unavailable: {found.get('unavailable')}")
            results.print(f"{found['name']:{width}}  {summary}")
        results.print("\n`synaptick modules TYPE` shows a type's ports and parameters.")


def _print_type(described: dict[str, Any]) -> None:
    from scripts.report.module_types import qualities

    results.print(f"{described['name']} ({described['kind']})\n\n{described['description']}")
    for title in ("inputs", "outputs", "params"):
        if described[title]:
            results.print(f"\n{title}:")
        for name, item in described[title].items():
            results.print(f"  {name}: {', '.join(qualities(item))}")
            if item["help"]:
                results.print(f"      {item['help']}")
