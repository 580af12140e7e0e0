"""The adaptive method. See docs/method.md."""
