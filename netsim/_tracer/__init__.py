"""Tracer responses and their moments."""
