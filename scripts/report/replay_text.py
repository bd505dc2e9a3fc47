"""What is said of a replay."""

OPEN_LOOP_NOTE = (
    "The recorded EEG did not react to the new cursor, so these scores do not show how the "
    "participant would have done with these settings."
)
