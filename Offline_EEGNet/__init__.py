"""Training a decoder from recordings."""
