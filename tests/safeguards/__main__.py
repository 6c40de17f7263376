"""Take out each safeguard in turn, and check that its test fails."""

import argparse
import os
import random
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from . import TESTS, safeguards


def is_needed(safeguard):
    with tempfile.TemporaryDirectory() as copy:
        for folder in ("otdirectional", "tests"):
            shutil.copytree(TESTS.parent / folder, Path(copy, folder))
        shutil.copy(TESTS.parent / "pyproject.toml", copy)
        source = Path(copy, "otdirectional", "_core", safeguard.file)
        text = source.read_text("utf-8").replace(safeguard.code, safeguard.without)
        source.write_text(text, "utf-8")
        test = f"{safeguard.test_files[0]}::{safeguard.test}"
        run = subprocess.run(
            [sys.executable, "-m", "pytest", "-x", test], cwd=copy, capture_output=True
        )
    return run.returncode == pytest.ExitCode.TESTS_FAILED


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.safeguards", description=__doc__)
    parser.add_argument("word", nargs="?", default="", help="only those whose names hold it")
    parser.add_argument("--draw", type=int, help="only so many, at random")
    parser.add_argument("--seed", help="of that draw: any text, such as a commit's hash")
    options = parser.parse_args()
    chosen = [safeguard for safeguard in safeguards() if options.word in safeguard.name]
    if options.draw:
        chosen = random.Random(options.seed).sample(chosen, min(options.draw, len(chosen)))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        verdicts = list(pool.map(is_needed, chosen))
    for safeguard, needed in zip(chosen, verdicts, strict=True):
        if not needed:
            print(f"{safeguard.test} does not fail without {safeguard.name}")
    print(f"{sum(verdicts)} of {len(chosen)} safeguards are needed by their tests.")
    return not all(verdicts)


if __name__ == "__main__":
    sys.exit(main())
