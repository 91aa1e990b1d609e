"""The long run of tests/stateful: random sequences of steps, with every view compared with a model after each step.

    python benchmarks/stateful.py --seeds 100 --length 30 --shorten
    python benchmarks/stateful.py --replay "record(hours=3, dead='ghi'); restart(tilt=80)"

It exits 1 if any sequence fails, and prints each failure with the command that replays it.
"""

import argparse
import sys
import time
from pathlib import Path

import structlog

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.stateful.sequences import CHECKS, make_up, parse, run, shorten


def parse_arguments() -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=100, help="how many sequences to make up")
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    parser.add_argument("--length", type=int, default=30, help="steps in each sequence")
    parser.add_argument("--replay", metavar="STEPS", help="take these steps instead, and check after the last")
    parser.add_argument("--shorten", action="store_true", help="leave out the steps that a failure does not need")
    parser.add_argument(
        "--without",
        nargs="+",
        default=[],
        choices=[check.__name__ for check in CHECKS],
        metavar="CHECK",
        help="leave these checks out, to look past a known fault",
    )
    return parser.parse_args()


def main() -> int:
    """Run the sequences, and return the exit status."""
    arguments = parse_arguments()
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())  # the daemon's log would bury the results
    checks = [check for check in CHECKS if check.__name__ not in arguments.without]
    if arguments.replay:
        sequences = {"replay": parse(arguments.replay)}
    else:
        seeds = range(arguments.first, arguments.first + arguments.seeds)
        sequences = {f"seed {seed}": make_up(seed, arguments.length) for seed in seeds}

    failures = 0
    for name, steps in sequences.items():
        started = time.process_time()
        failure = run(steps, checks, every_step=not arguments.replay)
        if failure is None:
            print(f"{name}: {len(steps)} steps passed, in {time.process_time() - started:.0f} s of CPU", flush=True)
            continue
        failures += 1
        print(f"{name}: failed at step {len(failure.steps)}\n{failure}", flush=True)
        if arguments.shorten:
            print(f"{name}, shortened:\n{shorten(failure)}", flush=True)
    print(f"{failures} of {len(sequences)} sequences failed")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
