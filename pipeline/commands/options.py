"""Arguments that several commands share."""

from enum import StrEnum
from typing import Annotated, Any

import typer

StoreArgument = Annotated[
    str, typer.Argument(metavar="STORE", help="The store's path or URL.", show_default=False)
]
CredentialsOption = Annotated[
    str | None,
    typer.Option(
        "--cluster", metavar="FILE", help="A cluster file whose storage_options reach a URL."
    ),
]


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def storage_options_in(cluster_file: str | None) -> dict[str, Any]:
    if cluster_file is None:
        return {}
    from ..clusters.settings import load_cluster

    return load_cluster(cluster_file).storage_options
