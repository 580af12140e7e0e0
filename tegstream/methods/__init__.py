"""The mathematics: levels, graphs, metrics and the two methods. Start with `paper`."""
