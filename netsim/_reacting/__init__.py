"""Kinetics, steady states, mixing limits, transients and design."""
