"""`python -m evaluation.experiment`: runs the drivers three ways and prints the table."""

import multiprocessing
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import click

from besfs._audit.suite import cases

from .drivers import derive, distinct_checks
from .lies import Liar, Lie
from .table import audit_table, class_table, table
from .trial import Tally, obey_permissions, try_audit, try_driver


@click.command()
@click.option("--seed", default=0, show_default=True, help="Chooses where the lies fall.")
@click.option("--only", default="", help="Run the drivers whose names contain this.")
@click.option("--every", type=click.IntRange(min=1), default=1, help="Run one driver in so many.")
@click.option("--jobs", type=click.IntRange(min=1), default=os.cpu_count(), help="Processes.")
def main(seed: int, only: str, every: int, jobs: int) -> None:
    """Run programs on a lying OS, without BesFS and with it. Exits 1 if BesFS let one be misled."""
    Liar()
    os.umask(0o022)
    if "TMPDIR" not in os.environ:
        tempfile.tempdir = "/var/tmp"  # A disk, since tmpfs lacks a mode of `fallocate`.
    suite = [case for case in cases() if only in case.name][::every]
    drivers = [derive(case) for case in suite]
    if not drivers:
        raise click.UsageError(f"no driver's name contains {only!r}")
    tally = Tally()
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("fork"), obey_permissions) as pool:
        audits = pool.map(partial(try_audit, suite=suite, seed=seed), Lie)
        for part in (*pool.map(partial(try_driver, seed=seed), drivers), *audits):
            tally.add(part)
    checks = distinct_checks(drivers)
    click.echo(f"{len(drivers)} drivers with {checks} distinct checks, seed {seed}.")
    if not tally.failures:
        click.echo("(a) On an honest OS every check passes, without BesFS and with it.")
    click.echo("(b) is the lying OS without BesFS, and (c) the lying OS beneath BesFS.\n")
    click.echo("\n\n".join([table(tally), audit_table(tally), class_table(tally)]))
    for failure in tally.failures:
        click.echo(f"FAILED: {failure}", err=True)
    raise SystemExit(1 if tally.failures else 0)


if __name__ == "__main__":
    main()
