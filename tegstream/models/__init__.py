"""`Model` and `Fleet`: their settings, their training and their files."""
