"""An engine's meters to and from saved records, also when their models have changed."""
