"""The Zarr store: its layout, writing, reading and repair."""

__all__: list[str] = []  # What is public is listed in the parent package.
