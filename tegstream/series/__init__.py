"""Blocks of readings, and all that concerns their ids and times.

`stages` handles a meter's readings one at a time, as a live feed needs, and `batch` a whole history
at once. `from_values` and `from_tables` take what a caller in Python gives.
"""
