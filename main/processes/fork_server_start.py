"""Imported first by the fork server, and by nothing else: it speeds up the imports that follow."""

from main.support.garbage import collect_sparingly

collect_sparingly()
