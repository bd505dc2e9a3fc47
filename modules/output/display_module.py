"""The participant's screen, as an observer."""

from main.api import Observer, param


class Display(Observer):
    """Show the task in a window."""

    needs_screen = True

    fullscreen: bool = param(False, "Fill the screen.")
    operator_view: bool = param(False, "Also show the EEG, the decoder's output and timing.")
