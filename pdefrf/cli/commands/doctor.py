"""pdefrf doctor"""

from pdefrf.base.errors import SolveError
from pdefrf.base.tables import Table
from pdefrf.cli import options
from pdefrf.cli.job import running


def doctor(debug: options.Debug = False) -> None:
    """Check the installation, and say how to cure what is wrong."""
    with running("doctor", debug=debug) as job:
        from pdefrf.cli.diagnosis import diagnose

        findings = diagnose()
        rows = [(finding.name, finding.status, finding.detail) for finding in findings]
        job.show(Table("Installation", ("check", "status", "found"), rows))
        for finding in findings:
            if finding.cure:
                job.show(f"\nCure for {finding.name}: {finding.cure}")
        if failed := [finding.name for finding in findings if finding.status == "FAILED"]:
            raise SolveError(f"these checks failed: {', '.join(failed)}")
