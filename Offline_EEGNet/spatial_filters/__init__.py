"""Fitting CSP and ICA states to recordings, applying them to files, and training behind them."""
