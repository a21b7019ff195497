"""`model.grdecl`: the model as a property of the simulator's grid, for ResInsight or Petrel."""

import textwrap
from pathlib import Path

import numpy as np

from boundtv_cli.output.statements import last_date_phrase
from boundtv_cli.problem.result import Result

LINE_WIDTH = 78
"""Characters on a line. Eclipse ignores all past the 132nd; 78 also suits an editor."""


def keyword(result: Result) -> str:
    """The property's name, which may have eight letters: a pressure, or a volume per area."""
    return "DPRESS" if result.unit.startswith("MPa") else "DVOLAREA"


def write_grdecl(result: Result, path: Path) -> None:
    """Write a value for each of the nx·ny·nz cells, with i fastest, then j, then k.

    An active cell has its column's value, at the last date of a series, and any other has 0.
    Runs of one value are written as `count*value`.
    """
    assert result.active is not None
    layers, rows, columns = result.active.shape
    distinct, index = np.unique(
        np.append(np.where(result.inside, result.latest(result.model), 0.0), 0.0) + 0.0,
        return_inverse=True,
    )
    texts = [repr(value) for value in distinct.tolist()]
    cells = np.where(result.active, index[:-1].reshape(rows, columns), index[-1]).ravel()
    starts = np.flatnonzero(np.diff(cells, prepend=-1))
    runs = zip(np.diff(starts, append=cells.size).tolist(), cells[starts].tolist(), strict=True)
    words = [texts[value] if count == 1 else f"{count}*{texts[value]}" for count, value in runs]
    per_line = max(1, LINE_WIDTH // (1 + max(map(len, words))))

    # A slash ends a record, and some readers look for it even in a comment.
    when = last_date_phrase(result) + (f" since {result.rates.ends[0]}" if result.rates else "")
    comment = (
        f"{keyword(result)}: {result.quantity}{when}, in {result.unit.replace('/', ' per ')}, "
        f"whatever the units of the deck. Written by boundtv for a grid of {columns} x {rows} x "
        f"{layers} cells. Each active cell has the value of its column, and any other cell has 0."
    )
    if result.summary["status"] != "converged":
        comment = f"Provisional: the run did not finish. {comment}"
    lines = textwrap.wrap(comment, LINE_WIDTH, initial_indent="-- ", subsequent_indent="-- ")
    lines.append(keyword(result))
    lines += [" " + " ".join(words[at : at + per_line]) for at in range(0, len(words), per_line)]
    path.write_text("\n".join([*lines, "/", ""]), encoding="ascii", newline="\n")
