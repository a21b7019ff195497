"""The `boundtv` command, and the one place where errors become exit codes."""

import atexit
import gc
from typing import Any

import click

from boundtv_cli.cli import streams
from boundtv_cli.cli.check import check
from boundtv_cli.cli.compare import compare
from boundtv_cli.cli.forward import forward
from boundtv_cli.cli.init import init
from boundtv_cli.cli.invert import invert, resolution
from boundtv_cli.cli.report import report
from boundtv_cli.cli.simulate import simulate
from boundtv_cli.cli.sweep import sweep
from boundtv_cli.core.errors import BoundTVError
from boundtv_cli.core.findings import Log, recording
from boundtv_cli.core.version import __version__


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # in the order of use

    def main(self, *args: Any, **kwargs: Any) -> Any:
        streams.spell_out_unencodable()  # before the arguments are parsed, since --help prints
        return super().main(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        """Run a command with a log of its own, and print that log's warnings however it ends."""
        streams.fill_closed_streams()
        atexit.register(gc.freeze)  # Python's last search for garbage is slow after matplotlib
        try:
            with recording(Log()) as log:
                try:
                    return super().invoke(ctx)
                finally:
                    if log.listener is None:  # or else it has heard every warning
                        log.report_to(streams.warn)
        except BoundTVError as error:
            streams.echo(f"Error: {error}", err=True, colour="red")
            ctx.exit(error.exit_code)
        except MemoryError:
            cure = "Use fewer cells, or average the data."
            streams.echo(f"Error: out of memory. {cure}", err=True, colour="red")
            ctx.exit(1)
        finally:
            streams.write("", err=True)  # flushes what a library left for a closed stream


@click.group(
    cls=_Commands,
    commands=[simulate, init, check, invert, compare, forward, resolution, sweep, report],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="boundtv")
def main() -> None:
    """Turn measured ground motion into the pressure change in a reservoir below.

    boundtv minimises TV(m) + α/2 · misfit within bounds, and proves how close it came to the
    optimum. A larger α fits the data more closely; a smaller one gives fewer compartments.

    \b
    Try it on synthetic data:
      boundtv simulate -o demo
      boundtv invert demo/config.yaml
    Then on your own:
      boundtv init            (edit config.yaml)
      boundtv check config.yaml
      boundtv invert config.yaml

    Exit codes: 0 done; 2 bad config or input, nothing written; 3 stopped short of the tolerance,
    results written; 4 with --strict, done but the verdict is not ok; 1 anything else.
    """
