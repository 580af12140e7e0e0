"""The measures of how far one graph is from another: the paper's 28, and a user's own.

`formulas.py` has the paper's, `own_metrics.py` adapts a user's function or class, and `registry.py`
finds either by name. Each is a `Metric`, which `dissimilarity.py` defines.
"""
