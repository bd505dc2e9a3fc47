"""The node `timer`: the settings of the loop as a whole."""

from typing import Literal

from main.module import Module
from main.params import param
from main.ports import MessagesOut, ValueOut

TICK_TIME, COMMANDS = "timer_tick_time_ns", "operator_commands"

_SPIN_US, _SPIN_SHARE = 1000, 0.02
_SHORTEST_THRIFTY_TICK_US = 4000
"""A shorter tick has no room for waking late, so it spins whatever that costs."""


class Timer(Module):
    """Start a tick every `dt`, on a grid of absolute deadlines."""

    timer_tick_time_ns = ValueOut(1, "int64", "When the tick began, in Unix nanoseconds.")
    operator_commands = MessagesOut("The changes and marks that take effect in this tick.")

    dt: int = param(50_000, "Length of a tick.", unit="us", ge=50, le=60_000_000)
    timer_type: Literal["hybrid", "sleep", "busy", "pygame"] = param(
        "hybrid", "How to wait: hybrid (also called pygame) sleeps, then spins."
    )
    spin_us: int | None = param(
        None,
        "How long a hybrid wait spins before a deadline. By default 1000, or 2% of a tick that "
        "lasts from 4 to 50 ms.",
        unit="us",
        ge=0,
    )
    verbose: bool = param(False, "Log every late tick.")
    pin_core: bool = param(True, "Keep the loop's longest chain on one core, where possible.")
    buffer_s: float = param(
        20.0, "How far the logger may fall behind before the session ends.", unit="s", gt=0, le=600
    )
    step_timeout_s: float = param(
        5.0, "A step that takes longer has hung, and ends the session.", unit="s", gt=0
    )
    setup_timeout_s: float = param(
        300.0, "The same for setup, which may have kernels to compile.", unit="s", gt=0
    )
    teardown_timeout_s: float = param(10.0, "The same for teardown.", unit="s", gt=0)

    @property
    def spin_ns(self) -> int:
        """How much of each wait is spent spinning."""
        spin_us = self.spin_us
        if spin_us is None:
            affordable_us = min(_SPIN_US, round(_SPIN_SHARE * self.dt))
            spin_us = _SPIN_US if self.dt < _SHORTEST_THRIFTY_TICK_US else affordable_us
        return 1000 * {"sleep": 0, "busy": self.dt}.get(self.timer_type, spin_us)
