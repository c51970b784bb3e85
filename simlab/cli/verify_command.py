"""``simlab verify``, which checks an archive or a run by computing it again."""

from collections.abc import Sequence

from simlab.cli.parser import Parser


def main(arguments: Sequence[str]) -> int:
    """Print what was checked. Exit with 1 if there is a fault."""
    parser = Parser("verify", epilog="This runs the archive's code. Verify only what you trust.")
    parser.add_argument("path", metavar="FILE.zip|DIR", help="an archive, or a run's folder")
    parser.add_argument("--all", action="store_true", help="compute every fit again, not a sample")
    parser.add_argument("--seed", type=int, metavar="S", help="draw the sample of an earlier call")
    parser.add_argument("--study", metavar="STUDY", help="a folder's study file, if it has moved")
    parser.add_argument(
        "--workers", type=int, metavar="N", help="fits at once (default: all cores)"
    )
    parsed = parser.read(arguments)

    from simlab.api.verifying import verify

    outcome = verify(
        parsed.path, all=parsed.all, seed=parsed.seed, study=parsed.study, workers=parsed.workers
    )
    print(outcome)
    return 0 if outcome.passed else 1
