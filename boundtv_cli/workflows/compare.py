"""`boundtv compare`: read the inputs, run every method, and write the table and the figures."""

from pathlib import Path
from typing import Any

from boundtv_cli.config.schema import Config
from boundtv_cli.core.errors import BoundTVError, InputError
from boundtv_cli.core.findings import recording, withheld
from boundtv_cli.output.files.directory import claim, publish
from boundtv_cli.output.files.tables import write_table
from boundtv_cli.output.plots.comparison import draw_comparison
from boundtv_cli.output.plots.drawing.canvas import presenting
from boundtv_cli.runtime.context import Context, StoppedError
from boundtv_cli.runtime.monitor import Monitor
from boundtv_cli.runtime.threads import limited, threads_for
from boundtv_cli.study.comparison import compare
from boundtv_cli.workflows.invert import read_job, report_inputs
from boundtv_cli.workflows.provenance import presentation


def run_compare(
    config: Config, directory: Path, threads: int | None, monitor: Monitor
) -> list[dict[str, Any]]:
    """Write `compare.csv` and the figures into `directory`, and return the table's rows."""
    if len(config.names) > 1:
        raise InputError(
            f"{config.source}: compare runs the paper's methods, which take one reservoir, and "
            f"reservoirs has {len(config.names)}. Keep one, or use boundtv sweep."
        )
    with recording() as log:
        job = read_job(config)
        with (
            claim(directory, ("compare.csv", *config.output.figure_names("[1-6]-*"))),
            limited(threads_for(job.inputs.space.shape, threads)),
        ):
            report_inputs(job.inputs, log, monitor)
            try:
                with withheld():  # each method would warn of its own choice of α
                    found = compare(job.inputs, job.truths[0], Context(monitor))
            except StoppedError:
                message = "stopped before every method had run; nothing was written."
                raise BoundTVError(message) from None
            rows = found.rows
            shown = presentation(config.title, config.output) | {"period": job.inputs.period}
            if any(row["status"] != "converged" for row in rows if row["method"] == "bound-tv"):
                shown["status"] = "max_iterations"
            columns = {key: [row[key] for row in rows] for key in rows[0]}
            with publish(directory) as staging, presenting(shown):
                write_table(staging / "compare.csv", columns)
                draw_comparison(staging, found.shown, found.iterates, found.clean)
    return rows
