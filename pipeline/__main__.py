"""`python -m decumulate.pipeline`, for where the `decumulate` script is not on the path."""

from .cli import main

if __name__ == "__main__":
    main()
