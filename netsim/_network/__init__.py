"""The graph of a spec, and its flows."""
