"""`Model` and `Fleet`: what training learns, and the files that hold it.

`training.py` puts each meter's history on a grid, and `fitting.py` makes its `Model`. `fleet.py`
holds many of them, and `loading.py` reads them from a file of any version.
"""
