"""Writes the sample of a queue's file: a guided run, three results into its second round."""

from pathlib import Path

import numpy as np

from otdirectional._wrappers.queue_file import QueueFile
from tests.wrappers.mornings import PROBLEMS, morning, queue, solve

path = Path(__file__).with_name(f"queue_format_{QueueFile._FORMAT}.sqlite")
problem = PROBLEMS["oscillator"]
assert not path.exists(), "A released format's sample must never change."
model = queue(path, problem.dimension)
morning(path, "oscillator").run()
solve(model, problem.margin)
morning(path, "oscillator").run()
ids, points = model.getPendingPoints()
model.addResults(ids[:3], problem.margin(np.array(points[:3])))
