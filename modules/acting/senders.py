"""Sending what was chosen to a serial port, or as an LSL marker."""

import time
import uuid

import serial

from main.support.errors import InputError
from modules.lsl import OWN_SOURCE_ID, load_pylsl

MARKER_STREAM = "Synaptick-Choices"
_WRITE_TIMEOUT_S = 1.0
_LINGER_S = 0.3


class LineSender:
    """Writes lines of UTF-8 to a serial port."""

    def __init__(self, port: str | None, baud: int) -> None:
        try:
            self._port = serial.Serial(port, baud, write_timeout=_WRITE_TIMEOUT_S, exclusive=True)
        except (OSError, ValueError) as error:
            raise InputError(f"The serial port {port} cannot be opened: {error}.") from error

    def send(self, line: str) -> None:
        self._port.write(f"{line}\n".encode())

    def close(self) -> None:
        self._port.close()


class MarkerSender:
    """Publishes markers to the network."""

    def __init__(self) -> None:
        pylsl, source_id = load_pylsl("network"), f"{OWN_SOURCE_ID}{uuid.uuid4().hex}"
        info = pylsl.StreamInfo(MARKER_STREAM, "Markers", 1, 0.0, "string", source_id)
        self._outlet = pylsl.StreamOutlet(info)

    def send(self, text: str) -> None:
        self._outlet.push_sample([text])

    def close(self) -> None:
        # An inlet throws away what it has not handed over yet when its outlet closes.
        if self._outlet.have_consumers():
            time.sleep(_LINGER_S)
        del self._outlet
