"""The error of a store that cannot be read or written, though nothing that was asked is wrong."""


class StoreError(OSError):
    """A full disk, a lost connection or a damaged file. The message names the cause and the fix."""


class DiskFull(StoreError):
    pass
