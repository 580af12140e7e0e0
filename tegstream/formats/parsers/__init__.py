"""A module for each format. `known` lists them."""
