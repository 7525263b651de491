"""Errors, files and small helpers that every layer uses."""
