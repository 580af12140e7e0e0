"""The adaptive method. See docs/adaptive.md."""
