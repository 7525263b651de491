"""Balances on a mesh, and their course in time with true delays."""
