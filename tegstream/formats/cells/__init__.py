"""One cell of text: its kind, and its number or date."""
