"""Keeping libraries from reporting to their makers."""

import os


def disable_telemetry() -> None:
    """Stop ONNX Runtime from sending usage data. It reads the variable when it is imported."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
