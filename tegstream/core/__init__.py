"""The detectors themselves. They know nothing of files, fleets or cases."""
