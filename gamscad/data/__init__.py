"""Tables of any library, as checked columns."""
