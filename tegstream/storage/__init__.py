"""What is kept on disk. See docs/formats.md.

`modelfile.py` reads and writes model files. `schema.py` defines the records of a running feed,
which `store.py` keeps for `watch` and `bucket_state.py` for Spark. `old/` rewrites those of earlier
releases. `spool.py` sorts a history that is too large for memory.
"""
