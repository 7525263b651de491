"""The search for a network that explains a curve."""
