"""Whether a stream was prepared as a decoder's training data were."""

from collections.abc import Sequence

from main.signals import Stage
from main.support.errors import MismatchError
from modules.filtering.iir import BAND_PASS, FilterSettings
from modules.filtering.spatial import SPATIAL_FILTER


def check_stages(
    stages: Sequence[Stage], trained: FilterSettings, owner: str, node: str
) -> list[str]:
    """Refuse what is known to differ from training, and return warnings of what may.

    `owner` begins each refusal, and `node` is the decoder's.
    """
    if mixed := [stage for stage in stages if stage.kind == SPATIAL_FILTER]:
        raise MismatchError(
            f"{owner} has been through a spatial filter ({mixed[0]}) that training did not "
            "have there. Read the stream before it. A decoder applies its own: train with "
            "--set spatial=FILE.cortex_state."
        )
    if unknown := [stage.settings["node"] for stage in stages if stage.kind == Stage.UNDESCRIBED]:
        raise MismatchError(
            f"{owner} has been through the node {' and '.join(unknown)}, which training did not "
            "have. Read the stream before it. If it does no harm, say so with "
            f"--set {node}.allow={','.join(unknown)}"
        )
    bands = [stage for stage in stages if stage.kind == BAND_PASS]
    wanted, warnings = trained.describe().settings, []
    if len(bands) == 1 and bands[0].settings.get("band") == wanted["band"]:
        found = bands[0].settings
        if found.get("design", {}).get("type") != "iir":
            warnings.append(f"The decoder was trained behind an IIR filter, not a {bands[0]}.")
            wanted = found
    if [band.settings for band in bands] != [wanted]:
        raise MismatchError(
            f"{owner} has had {' and then '.join(bands) or 'no band-pass'}, but training used "
            f"{trained.describe_band()}. Put one iir_filter before it, and give that the same "
            "decoder."
        )
    if others := [stage for stage in stages if stage.kind != BAND_PASS]:
        warnings.append(f"The decoder was trained without: {', '.join(others)}.")
    return warnings
