"""Turns an engine's meters to and from saved records, also when their models have changed.

`saving.py` is the way in. `storage/schema.py` defines the records, and the caller decides where
they are kept: in a state file, in Spark's state, or in a pickle.
"""
