"""BrainVision recordings: a header that names a file of samples and one of marks."""

import re
from dataclasses import replace
from pathlib import Path, PureWindowsPath

from main.support.errors import InputError
from modules.recordings.formats.through_mne import from_raw, staged
from modules.recordings.recording import ReadOptions, Recording

_TITLE = rb"(\xef\xbb\xbf)?\s*Brain ?Vision[ \w-]* %b File"
_PARTS = {"DataFile": ".eeg", "MarkerFile": ".vmrk"}
_UNITS = {1.0: "V", 1e-3: "mV", 1e-6: "uV", 1e-9: "nV"}
_SAMPLE_BYTES = {b"INT_16": 2, b"INT_32": 4, b"IEEE_FLOAT_32": 4}
_MAX_HEADER_BYTES = 1 << 22


def is_header(head: bytes) -> bool:
    return bool(re.match(_TITLE % b"Header", head))


def header_beside(path: Path, head: bytes) -> Path | None:
    """The header that names `path` as its samples or marks, if there is one in its folder."""
    headers = (file for file in path.parent.glob("*.[vV][hH][dD][rR]") if file.is_file())
    for header in sorted(headers, key=lambda file: (file.stem != path.stem, file)):
        parts = (_find_part(header, _text(header), key) for key in _PARTS)
        if any(part and part.samefile(path) for part in parts):
            return header
    if re.match(_TITLE % b"Marker", head):
        raise InputError(
            f"{path} holds only the marks of a BrainVision recording. Put its .vhdr and .eeg "
            "files beside it."
        )
    return None


def read_brainvision(path: Path, options: ReadOptions) -> Recording:
    import mne

    text, notes = _text(path), []
    files: dict[str, Path] = {}
    for key, suffix in _PARTS.items():
        named, part = _named(text, key), _find_part(path, text, key)
        if part is None and key == "DataFile":
            raise InputError(f"{path} keeps its samples in '{named}', which is not beside it.")
        if part is None and named:
            notes.append(f"There are no marks, because {named} is not beside the header.")
        elif part and part.name != named:
            notes.append(f"The header names {named}, which is missing; {part.name} was read.")
        line = f"{key}=recording{suffix}" if part else ""
        text = re.sub(_line(key), line.encode(), text)
        files |= {f"recording{suffix}": part} if part else {}
    if _ends_within_a_sample(text, files["recording.eeg"]):
        notes.append(f"{files['recording.eeg'].name} is cut short: it ends within a sample.")

    is_text = _value(text, "DataFormat").upper() == b"ASCII"  # That cannot be read in blocks.
    with staged(files) as folder:
        header = folder / "recording.vhdr"
        header.write_bytes(text)
        raw = mne.io.read_raw_brainvision(header, preload=is_text, verbose="warning")
        gains = [channel["range"] for channel in raw.info["chs"]]
        recording = from_raw(raw, path, [_UNITS.get(gain, "") for gain in gains], gains, options)
    return replace(recording, warnings=(*notes, *recording.warnings))


def _text(header: Path) -> bytes:
    with header.open("rb") as file:
        return file.read(_MAX_HEADER_BYTES).removeprefix(b"\xef\xbb\xbf")


def _line(key: str) -> bytes:
    return rb"(?mi)^%b[ \t]*=([^\r\n]*)" % key.encode()


def _value(text: bytes, key: str) -> bytes:
    found = re.search(_line(key), text)
    return found[1].strip() if found else b""


def _named(text: bytes, key: str) -> str:
    try:
        name = _value(text, key).decode()
    except UnicodeDecodeError:
        name = _value(text, key).decode("cp1252", "replace")
    return PureWindowsPath(name).name


def _find_part(header: Path, text: bytes, key: str) -> Path | None:
    """Find a file by its name in the header or, as files get renamed, by the header's name."""
    if not (name := _named(text, key)):
        return None
    candidates = (header.parent / name, header.with_suffix(_PARTS[key]))
    return next((file for file in candidates if file.is_file()), None)


def _ends_within_a_sample(text: bytes, samples: Path) -> bool:
    size, channels = (
        _SAMPLE_BYTES.get(_value(text, "BinaryFormat")),
        _value(text, "NumberOfChannels"),
    )
    if not size or not re.fullmatch(rb"[1-9]\d{0,5}", channels):
        return False
    return samples.stat().st_size % (size * int(channels)) > 0
