"""The unit types, one a file, each stating its physics in sympy."""
