"""Paths, archives, encodings and lines."""
