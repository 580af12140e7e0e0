"""Decides, from a sample of any format, what each column is for."""
