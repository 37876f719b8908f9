"""A fit's predictions, effects and summary, as tables."""
