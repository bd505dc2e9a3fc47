"""`synaptick calibrate`: fit a spatial filter, and save it with a picture of its components."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from scripts.cli._command import command
from scripts.cli._options import JsonFlag, choices, set_option
from scripts.cli._spatial import ChannelCountOption, Kernel, require_new
from scripts.report.printing import notes, print_json, results, warn

_DATASET_HELP = (
    "A .float32 file, a folder with spec.yaml, a recording, a session or a training configuration."
)
_SET_HELP = (
    "Set components, delta, classes, events, channels, eye_channels, low_hz, high_hz, mains_hz, "
    "skip_s, window_length, seed, or an option of reading such as rate_hz."
)


@command
def calibrate(
    kernel: Annotated[Kernel, Option("--kernel", metavar=choices(Kernel), help="What to fit.")],
    dataset: Annotated[Path, Option("--dataset", metavar="PATH", help=_DATASET_HELP)],
    output: Annotated[Path, Option("--output", metavar="FILE", help="The state file to create.")],
    count: Annotated[
        int | None, Option("--windows", metavar="N", min=1, help="Use the first N windows.")
    ] = None,
    pattern: Annotated[
        str | None, Option("--labels", metavar="PATTERN", help="The windows' classes: 100x0,100x1.")
    ] = None,
    channels: ChannelCountOption = None,
    settings: Annotated[list[str] | None, set_option(_SET_HELP)] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit CSP, robust CSP or ICA, and save its state and a picture of the components."""
    from modules.filtering.cortex_state import sidecar_of, write_state
    from modules.recordings.float32_dataset import parse_labels
    from Offline_EEGNet.data.spatial_inputs import CalibrationOptions, load_windows
    from Offline_EEGNet.methods.spatial_filters import fit_filter, refuse_idle_options
    from scripts.cli._settings import parse_settings
    from scripts.report.component_picture import draw_components

    options, reading = parse_settings(settings, CalibrationOptions)
    refuse_idle_options(kernel.value, options)
    labels = None if pattern is None else parse_labels(pattern)
    picture = Path(f"{output}.png")
    require_new(output, sidecar_of(output), picture)
    data = load_windows(dataset, kernel.value, options, reading, channels, count, labels)
    notes.print(f"Fitting {kernel.value} to {len(data.windows)} windows.")
    fitted = fit_filter(kernel.value, data, options)
    write_state(output, fitted.state)
    with picture.open("xb") as file:
        file.write(draw_components(fitted, data))
    facts = {
        "kernel": kernel.value,
        "state": output,
        "picture": picture,
        "windows": len(data.windows),
        "classes": data.classes,
        "channels": fitted.state.channel_count,
        "components": len(fitted.captions),
        "band": data.band and data.band.describe(),
        "blinks": list(fitted.state.blinks),
        "delta": fitted.delta,
        "warnings": list(fitted.warnings),
    }
    (print_json if as_json else _print_facts)(facts)


def _print_facts(facts: dict[str, Any]) -> None:
    results.print("{components} components of {channels} channels.".format(**facts))
    blinks = ", ".join(f"component {index}" for index in facts["blinks"]) or "none marked"
    lines = {
        "Windows": ", ".join(f"{count} of {name}" for name, count in facts["classes"].items()),
        "Filter": facts["band"] or "none: the samples were used as they are",
        "Blinks": blinks if facts["kernel"] == "ica" else "",
        "Delta": "" if facts["delta"] is None else f"{facts['delta']:.3g}",
        "State": facts["state"],
        "Picture": facts["picture"],
    }
    for name, text in lines.items():
        if text:
            results.print(f"{name:<9}{text}")
    for warning in facts["warnings"]:
        warn(warning)
