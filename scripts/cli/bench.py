"""`synaptick bench`: time the shipped code beside its peers."""

import importlib
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from scripts.cli._options import JsonFlag
from scripts.report.printing import command, notes, print_json, results, warn

if TYPE_CHECKING:
    from scripts.benchmarks.comparison import Comparison

CASES = (
    "scheduler",
    "eegnet",
    "decoder",
    "iir",
    "kalman",
    "csp",
    "ica",
    "train_step",
    "loop",
    "latency",
)
LONGEST_S = 600


@command
def bench(
    names: Annotated[
        list[str] | None,
        Argument(metavar="NAME", help=f"Any of {', '.join(CASES)}; by default all."),
    ] = None,
    seconds: Annotated[
        float, Option("--seconds", metavar="N", help="About how long to time each case.")
    ] = 2.0,
    as_json: JsonFlag = False,
) -> None:
    """Time Synaptick beside its peers, after checking that they agree."""
    from main.support.errors import InputError, suggest
    from main.support.threads import limit_native_threads

    for name in names or ():
        if name not in CASES:
            raise InputError(f"There is no benchmark '{name}'. {suggest(name, CASES)}")
    if not 0 < seconds <= LONGEST_S:
        raise InputError(f"--seconds must be more than 0 and at most {LONGEST_S}, not {seconds:g}.")
    limit_native_threads(insist=True)
    comparisons = {}
    for name in dict.fromkeys(names or CASES):
        case = importlib.import_module(f"scripts.benchmarks.cases.{name}")
        if not names and hasattr(case, "obstacle") and (reason := case.obstacle()):
            notes.print(f"{reason} It is left out.")
            continue
        notes.print(f"Timing {name}...")
        comparisons[name] = case.compare(seconds)
    if as_json:
        print_json({name: _as_json(comparison) for name, comparison in comparisons.items()})
    else:
        for name, comparison in comparisons.items():
            results.print(_as_text(name, comparison))
    for warning in dict.fromkeys(text for each in comparisons.values() for text in each.warnings):
        warn(warning)


def _as_json(comparison: "Comparison") -> dict[str, Any]:
    return {**vars(comparison), "speedup": comparison.speedup}


def _as_text(name: str, comparison: "Comparison") -> str:
    ours_us = comparison.ours_us
    lines = [f"{name}: {comparison.work}", f"  {'Synaptick':26}{ours_us:10.1f} us"]
    for peer, us in {comparison.baseline: comparison.baseline_us, **comparison.others_us}.items():
        lines.append(f"  {peer:26}{us:10.1f} us {us / ours_us:7.2f}x our time")
    lines += (f"  {line}" for line in comparison.details())
    return "\n".join([*lines, f"  NumPy's BLAS: {comparison.blas}"])
