"""A meter's chain of stages, which take one reading at a time."""
