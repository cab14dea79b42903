"""Testing policies and spending rules on simulated and historical paths."""

__all__: list[str] = []  # What is public is listed in the parent package.
