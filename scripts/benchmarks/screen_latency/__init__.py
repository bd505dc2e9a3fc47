"""The parts of `synaptick bench latency` that run in processes of their own."""
