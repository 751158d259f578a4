"""`besfs audit`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from ._completion import HOST_PATH
from ._output import ALARM, REFUSED, complain, escaped, print_json, progress

if TYPE_CHECKING:
    from .._audit.calls import Call
    from .._audit.running import Finding, Report


@click.command("audit")
@click.argument("directory", type=HOST_PATH, metavar="DIR")
@click.option("--seed", type=int, default=0, show_default=True, help="Chooses the random calls.")
@click.option(
    "--calls",
    type=click.IntRange(min=0),
    default=5000,
    show_default=True,
    help="How many random calls follow the systematic suite.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
@click.pass_context
def command(context: click.Context, directory: str, seed: int, calls: int, as_json: bool) -> None:
    """Check any file system against the BesFS monitor.

    Makes each call in a new folder under DIR and on the monitor, and compares results,
    bytes and error codes. Each deviation is printed as a few calls that reproduce it.
    Nothing outside the folder is touched, and the folder is removed.

    Exits 0 if the file system is clean, 3 if it deviates, and 1 if the audit could not finish.

    \b
    The fields of --json:
      directory, seed  as given
      programs, calls  how many were compared, not counting replays
      privileged       whether it had root's power over permission bits
      unsupported      the features that were refused
      stopped          why it ended early, or null
      left_behind      the folder that it could not remove, or null
      deviations       for each: class, call, expected, actual, source (the
                       program), count (programs that showed it), reproduced
                       (by a replay) and calls (lines of Python)
    """
    from .._audit.running import audit, count_programs, programs
    from .._audit.suite import cases

    suite = cases()
    with progress("Auditing", lambda: count_programs(suite, calls)) as advance:
        report = audit(directory, programs(suite, seed, calls), advance, _report_stall)
    if as_json:
        print_json(_as_json(report, directory, seed))
    else:
        _print(report, directory, seed)
    if report.stopped:
        complain(f"the audit stopped early: {report.stopped}")
    if report.left_behind:
        complain(f"cannot remove {escaped(report.left_behind)}. Remove it yourself")
    if report.findings:
        context.exit(ALARM)
    if report.stopped or report.left_behind:
        context.exit(REFUSED)


def _report_stall(calls: "Sequence[Call]") -> None:
    listing = "".join(f"\n    {step}" for step in calls)
    complain(
        "the file system has stopped answering. If it is a FUSE daemon, end it, and the audit "
        f"will report what it has found. The latest calls were:{listing}"
    )


def _as_json(report: "Report", directory: str, seed: int) -> dict[str, object]:
    return {
        "directory": directory,
        "seed": seed,
        "programs": report.programs,
        "calls": report.calls,
        "privileged": report.privileged,
        "unsupported": report.unsupported,
        "stopped": report.stopped,
        "left_behind": report.left_behind,
        "deviations": [
            {
                "class": finding.deviation.attack,
                "call": finding.deviation.calls[-1].name,
                "expected": finding.deviation.expected,
                "actual": finding.deviation.actual,
                "source": finding.source,
                "count": finding.count,
                "reproduced": finding.reproduced,
                "calls": [str(step) for step in finding.deviation.calls],
            }
            for finding in report.findings
        ],
    }


def _print_finding(finding: "Finding") -> None:
    from .._audit.judging import CLASSES

    found = finding.deviation
    title = found.attack if found.attack == "memory" else f"{found.attack} {CLASSES[found.attack]}"
    click.echo(f"{title}: expected {found.expected}, got {found.actual}")
    others = f", and {finding.count - 1} more like it" if finding.count > 1 else ""
    doubt = "" if finding.reproduced else " A replay did not confirm it."
    click.echo(f"  From {finding.source}{others}.{doubt}")
    for step in found.calls:
        click.echo(f"    {step}")
    click.echo()


def _print(report: "Report", directory: str, seed: int) -> None:
    from .._audit.calls import PREAMBLE

    for finding in report.findings:
        _print_finding(finding)
    if report.findings:
        click.echo(f"To reproduce one, run its calls in an empty folder after: {PREAMBLE}")
    if report.unsupported:
        click.echo(f"Refused as unsupported, so not checked: {', '.join(report.unsupported)}.")
    if report.privileged:
        click.echo("Permission checks do not bind root. Run as an ordinary user to audit them too.")
    count = len(report.findings)
    verdict = f"{count} deviation{'s' * (count != 1)}" if count or report.stopped else "clean"
    extent = f"{report.calls} calls in {report.programs} programs, seed {seed}"
    click.echo(f"{escaped(directory)}: {verdict} ({extent})")
