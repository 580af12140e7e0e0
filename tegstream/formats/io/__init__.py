"""Gets from a path to lines of text: through folders, archives, compression and encodings."""
