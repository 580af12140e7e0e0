"""Figures and the HTML page. They need the `plot` extra."""
