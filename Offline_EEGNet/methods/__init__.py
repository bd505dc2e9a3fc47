"""How each decoding method is fitted."""
