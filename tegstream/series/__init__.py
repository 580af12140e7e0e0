"""Readings and time: their order, registers and resampling."""
