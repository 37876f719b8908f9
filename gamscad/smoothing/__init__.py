"""The posterior of each smooth: its priors, its members and their average."""
