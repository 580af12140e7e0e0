"""A meter's open epochs: their slots and their running counts.

This is the last of a meter's stages, in three layers. `slots.py` keeps and counts the readings,
`scanning.py` seeks faults in them, and `open_epochs.py` places them and closes epochs. `due.py` has
what they hand on.
"""
