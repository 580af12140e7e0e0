"""The service behind `tegstream watch`, which follows a feed for months.

`watcher.py` is its loop. Readings come from `sources/`, results leave through `results.py` and
`notify/`, and `state/` saves the run so that it can go on after a restart. `tally.py` keeps the
figures of `health.py`, which `http/` serves.
"""
