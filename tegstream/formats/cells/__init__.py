"""Reads one cell of text at a time: what kind of thing it holds, and its number or date."""
