"""Derived equations and closed forms."""
