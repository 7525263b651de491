"""Numbers as users write them: expressions, quantities and unit systems."""
