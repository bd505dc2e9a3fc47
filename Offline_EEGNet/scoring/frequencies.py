"""Whether recordings are of imagery or of flicker, and at which frequencies."""

from collections.abc import Mapping, Sequence

import numpy as np

from main.support.errors import InputError
from modules.analysis.flicker_response import (
    ABSENT,
    CLEAR,
    FlickerResponse,
    measure_flicker,
)
from modules.analysis.physiology import SIGNIFICANCE
from modules.channels import channel_key
from modules.decoding.methods import find_method, methods_with
from modules.flicker import (
    DEFAULT_FLICKER_HZ,
    HIGHEST_HZ,
    checked_flicker,
    describe_flicker,
    is_decodable,
    require_back_channels,
)
from modules.labels import CLASSES, REST
from modules.recordings.labeled import LabeledRecording
from modules.recordings.session.read import is_session_recording
from Offline_EEGNet.config import TrainingOptions, with_available_method
from Offline_EEGNet.scoring.findings import flicker_remedy
from Offline_EEGNet.scoring.imagery import trial_source

_HOW_TO_GIVE = "as in --set 'flicker_hz={left: 13, right: 17, up: 21}'"
_NEARBY_HZ, _MOST_OFF_HZ = 1.5, 0.5
"""A response also shows at the frequencies near it, so its peak must lie where it is expected."""
_DOUBLE_WEIGHT = 0.75
"""Below 1, so that a lone peak is not taken for the double of half its frequency."""
_SEARCHED = 20
"""About how many independent frequencies a search tries, each of which could peak by chance."""


def options_for(labeled: Sequence[LabeledRecording], asked: TrainingOptions) -> TrainingOptions:
    """Settle the method and the frequencies by the recordings, or refuse what does not fit them."""
    recorded = recorded_frequencies(labeled)
    if recorded and "method" not in asked.model_fields_set:
        asked = asked.model_copy(update={"method": methods_with("flicker_hz")[0]})
    options = with_available_method(asked)
    if "flicker_hz" not in find_method(options.method).options:
        require_frequencies(labeled, {}, f"the method {options.method}")
        if "method" not in asked.model_fields_set and (shown := unstated_flicker(labeled)):
            raise InputError(
                f"These recordings seem to be of flicker, not of imagined movements. "
                f"{flicker_remedy(shown)} To train for imagery all the same, name a method, as in "
                f"--set method={options.method}."
            )
        return options
    if options.flicker_hz:
        require_frequencies(labeled, options.flicker_hz, "'flicker_hz'")
        if mismatch := other_response(labeled, options.flicker_hz):
            raise InputError(" ".join(mismatch))
        return options
    refuse_imagery_sessions(labeled)
    if not recorded:
        require_response(labeled, DEFAULT_FLICKER_HZ)
    return options.model_copy(update={"flicker_hz": recorded or dict(DEFAULT_FLICKER_HZ)})


def recorded_frequencies(labeled: Sequence[LabeledRecording]) -> dict[str, float]:
    """Gather the frequencies that the recordings state. They must agree."""
    found: dict[str, float] = {}
    for item in labeled:
        if found:
            require_frequencies([item], found, "an earlier recording")
        found |= item.recording.flicker_hz
    return checked_flicker(found) if found else {}


def require_frequencies(
    labeled: Sequence[LabeledRecording], flicker_hz: Mapping[str, float], owner: str
) -> None:
    """Refuse a recording that states other frequencies than `owner`, which has none for imagery."""
    for recording in (item.recording for item in labeled if item.recording.flicker_hz):
        shown = (
            f"{recording.title} was recorded with flicker {describe_flicker(recording.flicker_hz)}"
        )
        if not flicker_hz:
            raise InputError(
                f"{shown}, but {owner} is for imagined movements. Use flicker in its place, or "
                "leave this recording out."
            )
        if any(flicker_hz.get(name, hz) != hz for name, hz in recording.flicker_hz.items()):
            raise InputError(
                f"{shown}, but {owner} has {describe_flicker(flicker_hz)}. Use only recordings "
                "of those frequencies."
            )


def refuse_imagery_sessions(labeled: Sequence[LabeledRecording]) -> None:
    """Refuse a session that cued directions while nothing flickered on its screen."""
    for item in labeled:
        recording = item.recording
        if is_session_recording(recording) and not recording.flicker_hz and _directions([item]):
            raise InputError(
                f"Nothing flickered in the session {recording.path}, so it is of no use to a "
                "flicker decoder. Leave it out. If lamps of your own flickered, give their "
                f"frequencies, {_HOW_TO_GIVE}."
            )


def require_response(labeled: Sequence[LabeledRecording], assumed: Mapping[str, float]) -> None:
    """Refuse frequencies that nobody stated, unless every cued direction's trials show its own."""
    cued = {name: hz for name, hz in assumed.items() if name in _directions(labeled)}
    if not cued:
        return
    first = labeled[0].recording
    response = flicker_response(labeled, require_back_channels(first.channels, first.title), cued)
    shown = _peaking_as_expected(response) if response else set()
    if missing := {name: hz for name, hz in cued.items() if name not in shown}:
        raise InputError(
            "The recordings do not say what flickered, and their trials show no response at "
            f"these default frequencies: {describe_flicker(missing)}. Give the frequencies that "
            f"were shown, {_HOW_TO_GIVE}."
        )


def other_response(
    labeled: Sequence[LabeledRecording], stated: Mapping[str, float]
) -> tuple[str, str] | None:
    """Say which directions clearly respond at another frequency than `stated`, and what to do."""
    if not stated:
        return None
    found = _find_frequencies([item for item in labeled if not item.recording.flicker_hz])
    wrong = [
        f"{name} responds at {hz:g} Hz, not at {stated[name]:g}"
        for name, hz in found.items()
        if name in stated and not _share_a_multiple(hz, stated[name])
    ]
    if not wrong:
        return None
    return f"The EEG follows other frequencies: {'; '.join(wrong)}.", flicker_remedy(found)


def unstated_flicker(labeled: Sequence[LabeledRecording]) -> dict[str, float]:
    """Find the frequencies of a flicker from the EEG. It is empty unless there clearly was one."""
    found = _find_frequencies(labeled)
    # One rhythm may rise with an imagined movement, but hardly another with the next.
    return found if found and np.ptp(list(found.values())) > _NEARBY_HZ else {}


def _find_frequencies(labeled: Sequence[LabeledRecording]) -> dict[str, float]:
    """Search for each direction's frequency, and keep those whose response is clear."""
    cued = [name for name in CLASSES if name in _directions(labeled)]
    if not cued:
        return {}
    channels = labeled[0].recording.channels
    if not (wide := flicker_response(labeled, channels, dict.fromkeys(cued, HIGHEST_HZ))):
        return {}
    grid_hz, peaks = wide.frequencies_hz, {}
    tried_hz = np.array([hz for hz in grid_hz if is_decodable(hz)])
    for each, (own, others) in zip(wide.responses, wide.spectra_db, strict=True):
        single, double = np.interp([tried_hz, 2 * tried_hz], grid_hz, own - others, right=0)
        peaks[each.direction] = float(tried_hz[(single + _DOUBLE_WEIGHT * double).argmax()])
    response = flicker_response(labeled, channels, peaks)
    return {
        each.direction: each.hz
        for each in (response.responses if response else [])
        if each.strength == CLEAR and each.p <= SIGNIFICANCE / _SEARCHED
    }


def _share_a_multiple(found_hz: float, stated_hz: float) -> bool:
    """Whether they are the same, or one is the other's double: some respond only at that."""
    pairs = (found_hz, stated_hz), (found_hz / 2, stated_hz), (found_hz, stated_hz / 2)
    return any(abs(first - second) <= _MOST_OFF_HZ for first, second in pairs)


def flicker_response(
    labeled: Sequence[LabeledRecording], channels: Sequence[str], flicker_hz: Mapping[str, float]
) -> FlickerResponse | None:
    """Measure the response to each frequency, on those of `channels` that every recording has."""
    shared = [name for name in channels if all(_has(item, name) for item in labeled)]
    return measure_flicker([trial_source(item, shared) for item in labeled], shared, flicker_hz)


def _has(item: LabeledRecording, channel: str) -> bool:
    return channel_key(channel) in map(channel_key, item.recording.channels)


def _peaking_as_expected(response: FlickerResponse) -> set[str]:
    found = set()
    for each, (own, others) in zip(response.responses, response.spectra_db, strict=True):
        off_hz = abs(response.frequencies_hz - each.hz)
        nearby = off_hz <= _NEARBY_HZ
        peak_off_hz = off_hz[nearby][(own - others)[nearby].argmax()]
        if each.strength != ABSENT and peak_off_hz <= _MOST_OFF_HZ:
            found.add(each.direction)
    return found


def _directions(labeled: Sequence[LabeledRecording]) -> set[str]:
    return {trial.label for item in labeled for trial in item.trials} - {REST}
