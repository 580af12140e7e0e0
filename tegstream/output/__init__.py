"""Turns verdicts and cases into text, and delivers that text.

`records.py` formats verdicts, `cases.py` cases and events, and `letters.py` notifications.
`sink.py` appends to a file, and `receivers.py` sends to web hooks and other services. `pages.py`
loads the HTML templates.
"""
