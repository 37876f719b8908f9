"""Write and read versioned files."""
