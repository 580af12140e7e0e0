"""Whole histories, put in order with hindsight."""
