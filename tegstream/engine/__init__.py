"""Readings in, verdicts and cases out. It has no clock, and prints nothing."""
