"""Turning RASPy's trained models, training configurations and experiments into ours."""
