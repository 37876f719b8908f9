"""The variance of the score, estimated from the rows or the clusters themselves."""
