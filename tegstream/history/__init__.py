"""`check`: what it learns from in a whole history, and what it says of that."""
