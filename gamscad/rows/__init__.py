"""The rows, and the sums over them that add across chunks, threads and partitions."""
