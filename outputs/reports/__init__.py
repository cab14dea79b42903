"""Figures and the HTML report."""

__all__: list[str] = []  # What is public is listed in the parent package.
