"""`synaptick apply`: run a saved spatial filter over a file."""

from pathlib import Path
from typing import Annotated

from typer import Option

from main.support.errors import SynaptickError
from scripts.cli._command import command
from scripts.cli._options import JsonFlag, choices, set_option
from scripts.cli._spatial import ChannelCountOption, Kernel, require_new
from scripts.report.printing import print_json, results, warn

_INPUT_HELP = "A .float32 file, a folder with spec.yaml, a recording or a session."
_SET_HELP = "Set remove (blinks, or ICA components such as 0,3), or an option of reading."


@command
def apply(
    state_file: Annotated[
        Path, Option("--state", metavar="FILE", help="A state file from calibrate.")
    ],
    source: Annotated[Path, Option("--input", metavar="PATH", help=_INPUT_HELP)],
    output: Annotated[
        Path, Option("--output", metavar="FILE.float32", help="The file of samples to create.")
    ],
    channels: ChannelCountOption = None,
    verify: Annotated[
        bool, Option("--verify", help="Compare the kernel with float64 NumPy.")
    ] = False,
    kernel: Annotated[
        Kernel | None,
        Option(
            "--kernel", metavar=choices(Kernel), help="The state's kind, if its size does not tell."
        ),
    ] = None,
    settings: Annotated[list[str] | None, set_option(_SET_HELP)] = None,
    as_json: JsonFlag = False,
) -> None:
    """Apply a CSP or ICA state to a file, and write the result as bare float32 samples."""
    from modules.filtering.affine import SpatialFilter
    from modules.filtering.cortex_state import read_state
    from Offline_EEGNet.data.spatial_inputs import (
        ATOL,
        RTOL,
        ApplyOptions,
        compare_with_float64,
        load_input,
    )
    from scripts.cli._settings import parse_settings

    options, reading = parse_settings(settings, ApplyOptions)
    state = read_state(state_file, kernel.value if kernel else None)
    affine = state.affine(removed := options.removed(state))
    require_new(output)
    given = load_input(source, state, reading, channels)
    result, error = SpatialFilter(affine).process(given.samples), None
    if verify:
        wrong, error = compare_with_float64(affine, given.samples, result)
        if wrong:
            raise SynaptickError(
                f"{wrong:,} of {result.size:,} values differ from float64 NumPy by more than rtol "
                f"{RTOL:g} and atol {ATOL:g} (by up to {error:.2g}). "
                "Nothing was written."
            )
    output.parent.mkdir(parents=True, exist_ok=True)
    with output.open("xb") as file:
        file.write(result.astype("<f4", copy=False).data)
    if as_json:
        facts = {"output": output, "kernel": state.kernel, "band": given.band, "removed": removed}
        shape = {"samples": len(result), "channels": result.shape[1], "warnings": given.warnings}
        print_json(facts | shape | {"verified": verify, "max_error": error})
        return
    steps = "; then ".join(filter(None, (given.band, state.describe(removed))))
    results.print(f"Wrote {output}: {len(result)} samples of {result.shape[1]} channels ({steps}).")
    if verify:
        results.print(f"Verified against float64 NumPy: the largest error is {error:.2g}.")
    for warning in given.warnings:
        warn(warning)
