"""The screen's colours. The hues are from Okabe and Ito's set for colour-blind readers."""

Color = tuple[int, int, int]

BACKGROUND: Color = (16, 19, 26)
PANEL: Color = (27, 32, 43)
FAINT: Color = (72, 81, 99)
MUTED: Color = (152, 162, 180)
BRIGHT: Color = (245, 247, 250)
CUED: Color = (0, 114, 178)
ACCENT: Color = (86, 180, 233)
GOOD: Color = (240, 228, 66)
COPILOT: Color = (204, 121, 167)
BAD: Color = (213, 94, 0)
