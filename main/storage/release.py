"""Which release of Synaptick this is, and which one recorded a session."""

import hashlib
from functools import cache
from importlib import metadata

from main.session import Session
from main.support.format_version import VERSION_KEY
from main.support.installation import IMPORT_ROOT

RELEASE = "release"
"""The key in session.json."""


@cache
def this_release() -> str:
    """Return the version and a digest of the loop's source, such as "0.2.0+1a2b3c4d".

    The digest tells apart checkouts that lie between two versions.
    """
    digest = hashlib.sha256()
    for package in ("main", "modules"):
        for path in sorted((IMPORT_ROOT / package).rglob("[!.]*.py"), key=lambda p: p.parts):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{metadata.version('synaptick')}+{digest.hexdigest()[:8]}"


def release_of(session: Session) -> str:
    """Return the release that recorded `session`."""
    # The two releases that wrote no such key were both 0.1.0, and differ in the session's format.
    unnamed = f"0.1.0 (session format {session.manifest.get(VERSION_KEY)})"
    return str(session.manifest.get(RELEASE, unnamed))
