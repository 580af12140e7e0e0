"""A meter's open epochs: their slots and their running counts."""
