"""The adaptive method, which compares an epoch with references that follow the meter over time.

The paper's method compares every epoch with one fixed graph, so a new season or a new habit keeps
raising alarms. This method keeps learning from the epochs that it finds ordinary. docs/method.md
gives its reasons and its results.

Begin with `method.py`, which names the module for each step of judging an epoch. `training.py`
makes a meter's first memory, `scale.py` its levels, and `fitted.py` holds the constants that were
fitted to public data.
"""
