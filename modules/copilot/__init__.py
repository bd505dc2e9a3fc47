"""Helping the cursor towards the target that the user seems to want."""
