"""Bytes in, readings out. Nothing here opens a file."""
