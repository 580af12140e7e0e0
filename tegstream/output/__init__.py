"""Verdicts and cases as text, and the places that they are sent to."""
