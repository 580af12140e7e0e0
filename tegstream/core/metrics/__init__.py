"""The measures of how far one graph is from another: the paper's 28, and a user's own."""
