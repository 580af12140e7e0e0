"""Converts whole columns at once to numbers, times and meters, which is far faster than by cell."""
