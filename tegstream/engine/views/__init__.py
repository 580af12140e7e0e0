"""The facts that checks are given, worked out from the engine's stages.

Checks see no stage. `meter_view.py` answers their questions about one meter, and `pace.py` those
about how meters keep time with each other.
"""
