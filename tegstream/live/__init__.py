"""Running for months: following a file, checkpoints and signals."""
