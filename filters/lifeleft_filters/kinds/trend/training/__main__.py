"""Makes the network's file. It takes under 20 minutes on two cores.

python -m lifeleft_filters.kinds.trend.training
"""

import os

# A second process draws examples meanwhile, and one thread sums in a repeatable order.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
from pathlib import Path

import numpy as np

from lifeleft_filters.kinds.trend.network import FILE
from lifeleft_filters.kinds.trend.training.schedule import DEVICES, STEPS, train

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog=f"python -m {__package__}", description=__doc__)
    parser.add_argument(
        "output", nargs="?", type=Path, default=FILE, help="default: the file that lifeleft uses"
    )
    parser.add_argument("devices", nargs="?", type=int, default=DEVICES, help="how many to simulate")
    parser.add_argument("steps", nargs="?", type=int, default=STEPS, help="of gradient descent")
    parser.add_argument("seed", nargs="?", type=int, default=1)
    options = parser.parse_args()
    weights = train(options.seed, options.devices, options.steps, lambda line: print(line, flush=True))
    np.save(options.output, weights)
