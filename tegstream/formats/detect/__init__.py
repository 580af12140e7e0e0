"""Decides, from a sample of any format, what each column is for. `columns` is the way in."""
