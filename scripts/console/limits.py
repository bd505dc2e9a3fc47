"""What the console's server allows a browser. docs/reference/faults.md states these."""

MAX_MESSAGE_BYTES = 8 << 10
MAX_DEPTH = 6
"""Of lists and objects inside one another, counting the request itself."""
REQUESTS_PER_S = 20
BURST = 40
"""Of one page. Urgent requests are counted apart, so that no others can use them up."""
MAX_UNANSWERED = 16
"""Changes and marks of one page that wait for their tick."""
MAX_REFUSALS = 200
"""A page that is refused so often in a burst is disconnected."""
MAX_PAGES = 8
MAX_STRANGERS = 64
"""Connections that have not given the secret."""
SECRET_WAIT_S = 5.0
FROZEN_S = 10.0
"""A page that takes nothing for so long is disconnected."""

URGENT = ("start", "pause", "stop", "answer")
"""Requests that are carried out at once, and never wait behind a change or a mark."""

WRONG_SECRET, FLOODING, TOO_MANY_PAGES = 4401, 4408, 4429
"""The codes with which a page's connection is closed."""
