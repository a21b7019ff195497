"""Run the benchmarks and print their table. Nothing else should be running."""

import os
import platform
import tempfile
from pathlib import Path

import accuracy
import click
import peers
import reading
import scaling
from harness import Bench

PARTS = {
    part.__name__: part
    for part in (
        *(peers.profiles, peers.isotropic, peers.anisotropic),
        *(scaling.million, scaling.scattered, scaling.automatic_alpha, scaling.dates),
        *(scaling.carried_directions, scaling.sweep, reading.table),
        *(accuracy.choice_of_alpha, accuracy.series, accuracy.covariance, accuracy.coverage),
    )
}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--threads", default=1, show_default=True, help="Cores for each contender.")
@click.option("--cut-pursuit", default=".venv-cut-pursuit/bin/python", help="Its interpreter.")
@click.option("--scico", default=".venv-scico/bin/python", help="Its interpreter.")
@click.option("-o", "output", default="out/bench", type=Path, help="Where the results go.")
def main(parts: tuple[str, ...], threads: int, cut_pursuit: str, scico: str, output: Path) -> None:
    output.mkdir(parents=True, exist_ok=True)
    lines = ["| Case | boundtv | Against | Ratio | Target |", "|---|---|---|---|---|"]
    click.echo(f"{platform.platform()}, {os.cpu_count()} cores, {threads} for each contender")
    click.echo("\n".join(lines))
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), threads, {"cut_pursuit": cut_pursuit, "scico": scico})
        for name in parts or PARTS:
            for row in PARTS[name](bench):
                click.echo(row)
                lines.append(str(row))
    (output / "results.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    if bench.curves:
        peers.plot(bench.curves, output / "error-time.png")


if __name__ == "__main__":
    main()
