"""A file, or a folder, for each kind of case. Each has a `CHECK`, which `registry` finds."""
