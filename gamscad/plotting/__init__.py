"""Plots. Each draws a table that the user can also ask for."""
