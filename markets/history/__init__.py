"""Reading real monthly returns from publishers' and users' files."""

__all__: list[str] = []  # What is public is listed in the parent package.
