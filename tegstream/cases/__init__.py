"""From findings to cases and events. `checks` has a file for each kind of case."""
