"""Bytes in, readings out.

A module in `parsers` turns one format into named columns, by a protocol in `rows`. `detect` looks
at a sample of those columns and decides on a `Layout`, with which `decode` makes readings of them.
`reader` drives all this as bytes come in, and `batch` and `history` read whole files.
"""
