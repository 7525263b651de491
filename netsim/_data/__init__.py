"""From logger files to tracer runs."""
