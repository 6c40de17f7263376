"""The tables of safeguards keep up with the code and the tests."""

from pathlib import Path

import otdirectional
from tests.safeguards import safeguards

CORE = Path(otdirectional.__file__).parent / "_core"


def test_each_safeguard_names_one_piece_of_code_and_one_test():
    assert safeguards()
    assert not [
        safeguard.name
        for safeguard in safeguards()
        if (CORE / safeguard.file).read_text("utf-8").count(safeguard.code) != 1
        or len(safeguard.test_files) != 1
    ]
