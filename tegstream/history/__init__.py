"""The work of `check`, which finds cases in whole histories with no model file.

`planning.py` decides how to read each meter, and `learnable.py` what to learn from. `checking.py`
runs the meters through an engine, and `summary.py` says what could and could not be judged.
"""
