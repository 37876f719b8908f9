"""What a fit gives back: tables, predictions, summaries, plots and files."""
