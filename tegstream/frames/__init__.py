"""The library's calls that take or give a pandas DataFrame."""
