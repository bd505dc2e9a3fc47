"""Where the network is trained."""

from main.support.errors import InputError, import_extra

_NAMES = {"cuda": "CUDA GPU", "mps": "Apple (MPS) GPU", "gpu": "CUDA or Apple (MPS) GPU"}


def find_device(wanted: str) -> str:
    """torch's name for the option `device`, in which gpu is CUDA or else MPS."""
    if wanted == "cpu":
        return wanted
    torch = import_extra("torch", "train")
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    for name, is_present in present.items():
        if is_present and wanted in (name, "gpu"):
            return name
    raise InputError(
        f"'device' is {wanted}, but torch finds no {_NAMES[wanted]} on this computer. "
        "Train on the processor with --set device=cpu."
    )
