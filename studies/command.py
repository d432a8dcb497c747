"""Rerun the papers' studies, and write their tables and figures."""

import argparse
import logging
import sys
import time
from collections.abc import Callable
from pathlib import Path

import epispec
from studies import bu_xue, calibration, decisions, fierro, guy, page, pan
from studies.common import Findings, Runner

DOCS = Path(__file__).parent.parent / "docs"
STUDIES: dict[str, Callable[[Runner], Findings]] = {
    "calibration": calibration.run,
    "decisions": decisions.run,
    "guy": guy.run_sir,
    "guy-seasonal": guy.run_seasonal,
    "fierro": fierro.run,
    "bu-xue": bu_xue.run,
    "pan": pan.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m studies", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--quick", action="store_true", help="a twentieth of the runs; needs --output")
    parser.add_argument("--workers", type=int, metavar="K", help="cores to use; by default all")
    parser.add_argument("--output", type=Path, metavar="DIR", help="for papers.md and figures/; by default docs/")
    asked = parser.parse_args()
    folder = asked.output or DOCS
    if unknown := [name for name in asked.names if name not in STUDIES]:
        parser.error(f"there is no study '{unknown[0]}'; choose from {', '.join(STUDIES)}")
    if asked.workers is not None and asked.workers < 1:
        parser.error("--workers must be at least 1")
    if asked.quick and folder.resolve() == DOCS.resolve():
        parser.error("--quick would replace the manual's tables with rough ones; give another folder with --output")

    logging.getLogger("epispec").setLevel(logging.ERROR)  # the tables count the failed fits
    target = folder / "papers.md"
    try:
        (folder / "figures").mkdir(parents=True, exist_ok=True)
        if not target.exists():
            page.write(target, page.emptied(page.read(DOCS / "papers.md")).encode())
        for name in dict.fromkeys(asked.names or STUDIES):
            began = time.perf_counter()
            page.publish(STUDIES[name](Runner(asked.quick, asked.workers)), target)
            print(f"{name}: {time.perf_counter() - began:.0f} s", file=sys.stderr)
    except (OSError, page.MarkerError, epispec.EpispecError) as error:
        sys.exit(f"error: {error}")
    print(target)
