"""From the rows to a fit: its start, the outer loop, and the final fit."""
