"""The detector itself: numpy only, with no files, clocks or printing."""
