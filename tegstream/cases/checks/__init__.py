"""A file, or a folder, for each kind of case.

Each has a `CHECK`, which `cases/registry.py` finds by itself. A name that begins with an underscore
holds what several checks share. No code outside this folder imports from it.
"""
