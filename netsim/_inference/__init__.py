"""Fitting, uncertainty and comparison."""
