"""`synaptick generate`: a data set of test signals."""

from enum import Enum
from pathlib import Path
from typing import Annotated

from typer import Option

from main.support.errors import InputError
from scripts.cli._command import command
from scripts.cli._options import JsonFlag, choices, set_option
from scripts.report.printing import print_json, results

_SET_HELP = "Set rate_hz, window_length, amplitude_uv, frequency_hz or seed."


class Waveform(str, Enum):
    PINK_NOISE = "pink_noise"
    SINE_WAVE = "sine_wave"


@command
def generate(
    signal: Annotated[
        Waveform, Option("--signal", metavar=choices(Waveform), help="What to generate.")
    ],
    folder: Annotated[
        Path,
        Option(
            "--output-dir", metavar="DIR", help="The folder to create. Never overwrites anything."
        ),
    ],
    channels: Annotated[int, Option("--channels", metavar="N", help="How many channels.")] = 64,
    duration_s: Annotated[
        float, Option("--duration", metavar="N", help="Its length in seconds.")
    ] = 200,
    settings: Annotated[list[str] | None, set_option(_SET_HELP)] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a data set of pink noise or a sine wave, to try calibrate and apply on."""
    from main.support.locations import require_unused
    from modules.recordings.float32_dataset import DatasetLayout, write_dataset
    from modules.recordings.synthetic import SignalOptions, sample_count
    from scripts.cli._settings import parse_settings

    options, _ = parse_settings(settings, SignalOptions, reads=False)
    layout = DatasetLayout(channels, options.rate_hz, options.window_length)
    count = sample_count(duration_s, layout)
    require_unused(folder)
    samples = options.make(signal.value, count, channels)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot create {folder}: {error.strerror}. Choose another.") from error
    file = write_dataset(folder, samples, layout)
    windows = count // layout.window_length
    if as_json:
        facts = {"dataset": folder, "file": file, "signal": signal.value, "channels": channels}
        print_json(facts | {"rate_hz": layout.rate_hz, "samples": count, "windows": windows})
    else:
        results.print(
            f"Wrote {file}: {signal.value}, {channels} channels at {layout.rate_hz:g} Hz, "
            f"{count} samples ({windows} windows of {layout.window_length})."
        )
