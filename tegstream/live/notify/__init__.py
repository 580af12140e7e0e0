"""Tells web hooks and other receivers when a case opens or closes.

Events wait in `outbox.py`, which is part of the saved state. `notifier.py` decides what each
receiver is sent and when, and `sending.py` sends it on another thread.
"""
