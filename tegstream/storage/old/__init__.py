"""Reads what earlier releases wrote."""
