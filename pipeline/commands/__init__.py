"""The commands of the command line."""

__all__: list[str] = []  # What is public is listed in the parent package.
