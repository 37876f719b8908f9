"""Checks of a finished fit's residuals. None of them changes an estimate."""
