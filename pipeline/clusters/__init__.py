"""Cluster files, and starting and stopping the clusters that they describe."""

__all__: list[str] = []  # What is public is listed in the parent package.
