"""Choosing which of the demo's models can play a user's recording."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from main.support.settings import read_settings
from modules.acquisition.playback_module import read_ahead
from modules.channels import channel_key
from modules.decoding.bundle import DecoderBundle
from modules.decoding.locate import bundled_decoder
from modules.filtering.iir import FilterSettings
from modules.recordings.options import OPTION_NAMES, options_from_settings
from modules.recordings.quality import some_of
from modules.recordings.recording import Recording
from scripts.report.printing import warn


@contextmanager
def choose_playback(path: Path, settings: Sequence[str]) -> Iterator[tuple[str, list[str]]]:
    """Choose the model and its settings. It decodes if the demo's decoder fits or one is named.

    A session that runs in the block plays what was read here, so the file is read only once.
    """
    by_name = {each.name.rpartition(".")[2]: each.text for each in read_settings(settings)}
    if "decoder" in by_name:
        yield "playback", list(settings)
        return
    options = [f"{name}={value}" for name, value in by_name.items() if name in OPTION_NAMES]
    with read_ahead(path, options_from_settings(options)) as recording:
        if reason := _why_undecodable(recording, DecoderBundle.load(bundled_decoder())):
            warn(
                f"{path.name} {reason}, so it is filtered and logged, but not decoded. To decode "
                "it, train a decoder on such recordings and name it with --set decoder=FOLDER."
            )
            yield "filter_only", [*_band_for(recording.rate_hz), *settings]
        else:
            yield "playback", list(settings)


def _why_undecodable(recording: Recording, decoder: DecoderBundle) -> str:
    present = {channel_key(name) for name in recording.channels}
    if missing := [name for name in decoder.channels if channel_key(name) not in present]:
        return f"lacks channels that the bundled decoder needs ({some_of(missing)})"
    if recording.rate_hz <= 2 * decoder.filter.high_hz:
        return f"is sampled too slowly for the bundled decoder ({recording.rate_hz:g} Hz)"
    return ""


def _band_for(rate_hz: float) -> list[str]:
    """Lower the filter's band if the rate needs it, and then turn off the signal check."""
    if rate_hz > 2 * FilterSettings().high_hz:
        return []
    low_hz, high_hz = 0.04 * rate_hz, 0.4 * rate_hz
    warn(f"At {rate_hz:g} Hz, the band is lowered to {low_hz:g}-{high_hz:g} Hz.")
    return [f"filterEEG.low_hz={low_hz}", f"filterEEG.high_hz={high_hz}", "check_signal=false"]
