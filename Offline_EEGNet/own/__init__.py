"""Training a decoder that a lab wrote itself."""
