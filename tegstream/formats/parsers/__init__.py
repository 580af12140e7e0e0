"""A module for each format, which cuts its input into named columns. `known` lists them."""
