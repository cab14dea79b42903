"""The report: every figure that a store supports, and index.html with all it needs inside it."""

import base64
import logging
import os
import re
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup, escape

from ...core.errors import InputError
from ..figures.gallery import FORMATS, Picture, pictures
from ..figures.policy_data import SamplePath, sample_paths
from ..store.files import Location, Options
from ..store.store import DONE
from ..tables import inputs, status
from ..tables.labels import exact
from ..tables.points import checked_labels, chosen_point, compared_points, featured_point, is_study
from ..tables.source import At, Source, StoreOrTree, open_source
from . import tables
from .accounts import account_tables
from .explorer import explorer
from .findings import Findings
from .folder import Folder, default_folder
from .states import state_tables
from .study import Study

INDEX = "index.html"
EMBEDDED = (
    *("convergence", "convergence-fractions", "w-star", "final-wealth", "mix"),
    *("states", "options", "heat-maps-by-state", "accounts"),
)
"""The figures that the page shows as they are. It draws the others itself."""
_SCRIPTS = ("charts.js", "frontier.js", "policy.js", "numbers.js", "explorer.js")

logger = logging.getLogger(__name__)


def write_report(
    store: "StoreOrTree | Source",
    output: Location | None = None,
    *,
    at: At | None = None,
    storage_options: Options = None,
) -> Path:
    """Draw every figure that a store supports, as PNG and PDF, and write index.html.

    Parameters
    ----------
    store
        The store's path or URL, or its opened tree.
    output
        A folder, by default NAME-report beside NAME.zarr. Only the files of an earlier report
        are replaced in it.
    at
        Labels of the point that the findings and the figures are about.
    storage_options
        Passed to fsspec, for a URL.

    Returns
    -------
    pathlib.Path
        The path of index.html.

    Examples
    --------
    >>> from decumulate.outputs import write_report
    >>> write_report("results/frontier.zarr", at={"p_max": 1.3}).as_posix()
    'results/frontier-report/index.html'
    """
    source = open_source(store, storage_options)
    if "sweep" not in source.nodes[""].attributes:
        raise InputError("A report is made from a store. For a Solution, use the plot_ functions.")
    if output is None:
        has_path = isinstance(store, str | os.PathLike | Source)  # A tree has none.
        output = default_folder(source.name if has_path else source.sweep.name)
    folder, chosen = Folder(output), checked_labels(source, at)
    point = chosen_point(source, chosen) if chosen else featured_point(source, {})
    parts, gallery = _of_the_store(source, point), []
    if point is not None:
        findings, compared = Findings(source, point), compared_points(source, point, chosen)
        paths = sample_paths(findings.policy)
        gallery = list(pictures(source, point, compared, paths))
        parts |= _of_the_point(findings, chosen, compared, paths)
    folder.check([INDEX, *(f"{picture.name}.{form}" for picture in gallery for form in FORMATS)])

    files, images = _rendered(gallery)
    html = _page(parts | {"pictures": gallery, "images": images})
    folder.write(files | {INDEX: html.encode(errors="backslashreplace")})
    if lines := parts["missing"]:
        logger.warning("The store is not finished, and the report says so.\n%s", "\n".join(lines))
    for line in parts["left_out"]:
        logger.warning("%s", line)
    return folder.path / INDEX


def _of_the_store(source: Source, point: At | None) -> dict[str, Any]:
    """The template's variables that exist even if no point is done."""
    states = source.numbers("", "status")
    return {
        "name": source.sweep.name,
        "size": states.size,
        "done": int(np.sum(states == DONE)),
        "missing": status.unfinished(source),
        "failures": status.failure_causes(source),
        "pending": status.pending_points(source),
        "out_of_reach": status.out_of_reach(source),
        "warnings": status.warning_lines(source),
        "left_out": [] if point is None else status.left_out(source, point),
        "inputs": list(inputs.inputs(source, point)),
        "sources": list(inputs.sources(source)),
        "findings": None,
        "study": None,
    }


def _of_the_point(
    findings: Findings, chosen: At, compared: Sequence[At], paths: list[SamplePath]
) -> dict[str, Any]:
    """The template's variables that describe the featured point."""
    source, point = findings.source, findings.point
    shown = (name for view in source.views() for name in findings.outcomes(view.phase))
    return {
        "findings": findings,
        "study": Study(source, point) if is_study(source, chosen) else None,
        "choice": findings.choice(chosen),
        "next_steps": list(tables.next_steps(findings)),
        "by_year": list(tables.by_year(findings)),
        "states": list(state_tables(findings)),
        "accounts": list(account_tables(findings)),
        "paths": paths,
        "results": list(tables.results(findings, compared)),
        "legend": findings.legend(shown),
        "errors": list(tables.errors(source, point, findings.money)),
        "explorer": explorer(findings, compared, paths),
    }


def _rendered(gallery: Sequence[Picture]) -> tuple[dict[str, bytes], dict[str, str]]:
    """The files by name, and the EMBEDDED figures as SVG in base 64."""
    files: dict[str, bytes] = {}
    images = {}
    for picture in gallery:
        rendered = picture.render(*FORMATS, *["svg"] * (picture.name in EMBEDDED))
        files |= {f"{picture.name}.{form}": rendered[form] for form in FORMATS}
        if "svg" in rendered:
            images[picture.name] = base64.b64encode(rendered["svg"]).decode()
    return files, images


def _page(parts: Mapping[str, Any]) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"exact": exact, "unbroken": _unbroken}
    return environment.from_string(_text("page.html")).render(
        parts, formats=FORMATS, style=_text("page.css"), script="\n".join(map(_text, _SCRIPTS))
    )


def _unbroken(text: str) -> Markup:
    """Keep each negative amount on one line. Split from its −, a debt would read as a gain."""
    return Markup(re.sub(r"−\S+", r'<span class="debt">\g<0></span>', str(escape(text))))


def _text(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
