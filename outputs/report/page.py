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
from markupsafe import Markup, escape

from ...core.errors import InputError
from ..figures.gallery import FORMATS, Picture, pictures
from ..figures.policy_data import SamplePath, sample_paths
from ..store.files import Location, Options
from ..tables import inputs, status
from ..tables.labels import exact, point_text
from ..tables.members import has_members
from ..tables.points import (
    checked_labels,
    chosen_point,
    compared_points,
    featured_point,
    frontier_axis,
    is_study,
    trade_offs,
    varied,
)
from ..tables.source import At, Source, StoreOrTree, open_source
from . import tables
from .accounts import account_tables
from .comparisons import comparisons, frontier_ends
from .explorer import explorer
from .findings import Findings
from .folder import Folder, default_folder
from .narrowing import narrowed
from .states import state_tables
from .study import Study
from .summary import Summary

INDEX = "index.html"
EMBEDDED = (
    *("convergence", "convergence-fractions", "w-star", "final-wealth", "mix"),
    *("states", "options", "heat-maps-by-state", "accounts"),
)
"""The figures that the page shows as they are. It draws the others itself."""
_SCRIPTS = [
    f"{name}.js"
    for name in ("charts", "frontier", "policy", "numbers", "advice", "members", "explorer")
]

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
        Labels of the point that the findings and the figures are about. With a `case`, the report
        holds nothing of any other case.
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
    source = narrowed(source, chosen)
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
    return {
        "name": source.sweep.name,
        "size": source.numbers("", "status").size,
        "done": int(source.solved("").sum()),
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
    study, macros = is_study(source, chosen), _templates().get_template("parts.html").module

    def render(summary: Summary, ahead: bool) -> dict[str, str]:
        steps = list(tables.next_steps(summary, ahead=ahead))
        lead = vars(macros)["lead"](summary, 3 if study else 1)
        return {"lead": lead, "step-tables": vars(macros)["steps"](summary, steps)}

    return {
        "findings": findings,
        "study": Study(source, point) if study else None,
        "plan": render(findings, True),
        "has_members": has_members(source),
        "choice": _choice(source, point, chosen),
        "comparisons": list(comparisons(findings)),
        "frontier_ends": frontier_ends(findings),
        "by_year": list(tables.by_year(findings)),
        "states": list(state_tables(findings)),
        "accounts": list(account_tables(findings)),
        "paths": paths,
        "results": list(tables.results(findings, compared)),
        "legend": findings.legend(shown),
        "error_words": tables.error_words(findings),
        "errors": list(tables.errors(source, point, findings.money)),
        "explorer": explorer(findings, compared, paths, render),
    }


def _choice(source: Source, point: At, chosen: At) -> str:
    """Which of the store's points is featured, and why."""
    if not varied(source):
        return ""
    along = frontier_axis(source)
    why = ", whose worst outcomes end nearest zero"
    why = ", the W* with the highest value" if along == "w_star" else why
    automatic = along in trade_offs(source) and along not in chosen
    return f"The featured policy is at {point_text(source, point)}{why * automatic}."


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
    style, script = _text("page.css"), "\n".join(map(_text, _SCRIPTS))
    page = _templates().get_template("page.html")
    return page.render(parts, formats=FORMATS, style=style, script=script)


def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_text),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"exact": exact, "unbroken": _unbroken}
    return environment


def _unbroken(text: str) -> Markup:
    """Keep each negative amount on one line. Split from its −, a debt would read as a gain."""
    return Markup(re.sub(r"−\S+", r'<span class="debt">\g<0></span>', str(escape(text))))


def _text(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
