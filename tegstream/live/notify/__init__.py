"""Events on their way to web hooks and other receivers."""
