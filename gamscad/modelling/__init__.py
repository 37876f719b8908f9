"""From a formula and its rows to the state of a fit."""
