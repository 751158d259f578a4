"""Runs `besfs audit` on an OS that tells the one kind of lie that its argument names."""

import tempfile

import click

from besfs.cli import besfs

from .lies import Liar, Lie, Plan


@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("lie", type=click.Choice(Lie, case_sensitive=False))
@click.argument("audit_options", nargs=-1, type=click.UNPROCESSED)
@click.option("--one-in", default=20, show_default=True, help="The odds of a lie at each chance.")
def main(lie: Lie, audit_options: tuple[str, ...], one_in: int) -> None:
    """Audit a scratch folder in which the OS tells LIE. Other options go to `besfs audit`."""
    liar = Liar()
    with tempfile.TemporaryDirectory() as folder, liar.lying(folder, Plan(lie, one_in=one_in)):
        besfs(["audit", folder, *audit_options], prog_name="besfs")


if __name__ == "__main__":
    main()
