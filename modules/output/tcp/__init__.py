"""A live copy of a session over TCP: the sender, the receiver and their wire format."""
