"""What `watch` keeps in its state file, and how others read it."""
