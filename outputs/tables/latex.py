"""The tables that `show` prints, as LaTeX for the package booktabs."""

import re

from .source import Source
from .terminal import Grid, sections

FIRST_LINE = "% Written by decumulate show. It needs \\usepackage{booktabs}.\n"

_NUMBER = re.compile(r"-[\d,.]+%?")
# pandas escapes only the first ten. A [ or a * that starts a row would be read as part of \\\\.
_ESCAPES = str.maketrans(
    {
        **{letter: f"\\{letter}" for letter in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        **{letter: f"{{{letter}}}" for letter in "[*"},
        **{letter: f"${letter}$" for letter in "<>|"},
        '"': "{''}",
        "`": r"\textasciigrave{}",
        "±": r"$\pm$",
        "−": "$-$",
        "κ": r"$\kappa$",
    }
)


def latex_text(source: Source, group: str) -> str:
    """A `tabular` for each of a group's tables. Notes on them are comments."""
    parts = (part for own in sections(source, group)[:2] for part in own)
    return FIRST_LINE + "".join(
        _tabular(part) if isinstance(part, Grid) else f"% {' '.join(part.split())}\n"
        for part in parts
    )


def _tabular(grid: Grid) -> str:
    import pandas as pd

    table = pd.DataFrame([list(map(_escaped, own)) for own in grid.columns]).T
    table.columns = pd.Index(map(_escaped, grid.headings))
    sides = "".join("l" if is_left else "r" for is_left in grid.is_left)
    return str(table.style.hide().to_latex(column_format=sides, hrules=True))


def _escaped(text: str) -> str:
    text = text.replace("-", "−") if _NUMBER.fullmatch(text) else text
    return re.sub("-(?=-)", "-{}", text.translate(_ESCAPES))  # Or two hyphens would be one dash.
