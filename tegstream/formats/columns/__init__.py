"""Whole columns as numbers, times and meters."""
