"""What `watch` keeps in its state file, and how others read it.

`resume.py` saves and restores a run as a whole. The engine's records go through `meter_tables.py`,
and what `status` and `accept` need through `status_tables.py`.
"""
