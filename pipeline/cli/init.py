"""`decumulate init`: a sweep file and a cluster file to edit."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from ...core.errors import InputError

_CLUSTER_TEMPLATE = Path(__file__).parents[1] / "clusters" / "_template.yaml"


def init_files(name: str = "sweep", folder: str | Path = ".") -> dict[Path, bool]:
    """Write a commented NAME.yaml and cluster.yaml, overwriting nothing.

    A shipped sweep's name gives a copy of that sweep; any other, a commented template.

    Parameters
    ----------
    name
        The sweep's name.
    folder
        Where to write. It is made if need be.

    Returns
    -------
    dict
        Each file's path, and whether it was written: one that exists is left as it is.

    Examples
    --------
    >>> from decumulate.pipeline import init_files
    >>> [path.name for path in init_files("plan", "my plans")]
    ['plan.yaml', 'cluster.yaml']
    """
    from ...sweeps.blocks import safe_name
    from ...sweeps.load import TEMPLATE, shipped_sweeps

    name = name.removesuffix(".yaml").removesuffix(".yml")
    if name.lower() == "cluster":
        raise InputError("cluster.yaml is the cluster file. Give the sweep another name.")
    if name != safe_name(name):
        raise InputError(f"{name!r} cannot be a file's name in this folder. Try {safe_name(name)}.")
    sources = {
        Path(folder, f"{name}.yaml"): shipped_sweeps().get(name, TEMPLATE),
        Path(folder, "cluster.yaml"): _CLUSTER_TEMPLATE,
    }
    return {path: _copy_unless_present(source, path) for path, source in sources.items()}


def _copy_unless_present(source: Path, path: Path) -> bool:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if os.path.lexists(path):
            return False
        with path.open("xb") as file:
            file.write(source.read_bytes())
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Try another folder."
        ) from None
    return True


def init(
    name: Annotated[
        str,
        typer.Argument(
            metavar="[NAME]",
            help="The sweep's name. That of a shipped sweep, such as household or frontier, copies "
            "it; any other gives a template with the settings and their defaults.",
        ),
    ] = "sweep",
) -> None:
    """Write a sweep file and cluster.yaml to edit.

    Both have comments. A file that exists is left as it is.
    """
    files = init_files(name)
    for path, written in files.items():
        print(f"Wrote {path}" if written else f"Kept {path}, which exists already")
    sweep_file = shlex.quote(str(next(iter(files))))
    print(f"Edit {sweep_file}, then: decumulate run {sweep_file}")
