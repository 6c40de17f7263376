"""Each special case of the core, with the test that fails without it."""

import re
from configparser import ConfigParser
from dataclasses import dataclass
from functools import cache
from pathlib import Path

TESTS = Path(__file__).parents[1]


@dataclass(frozen=True)
class Safeguard:
    """Replacing ``code`` by ``without`` takes it out of its file, a path within the core."""

    name: str
    code: str
    without: str
    test: str

    @property
    def file(self):
        return self.name.partition(":")[0]

    @property
    def test_files(self):
        return [path for path, names in _tests_by_file().items() if self.test in names]


def safeguards():
    tables = ConfigParser(interpolation=None)
    tables.read(sorted(Path(__file__).parent.glob("*.ini")), encoding="utf-8")
    return [Safeguard(name, **tables[name]) for name in tables.sections()]


@cache
def _tests_by_file():
    return {
        path.relative_to(TESTS.parent): re.findall(r"def (test_\w+)", path.read_text("utf-8"))
        for path in TESTS.rglob("test_*.py")
    }
