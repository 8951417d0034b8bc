"""Use an installed ttals beside libraries with OpenMP runtimes of their own, in every order."""

import importlib.util
import itertools
import subprocess
import sys

USES = {
    "ttals": """
import ttals
x = 1 / (1 + np.indices((60, 60, 60)).sum(axis=0))
for method in "exact", "sampled":
    train = ttals.decompose(x, 8, method=method, init="random", threads=2, rng=0).train
    assert np.linalg.norm(train.to_dense() - x) < 1e-3 * np.linalg.norm(x)
""",
    "sklearn": """
from sklearn.cluster import KMeans
points = np.arange(5000.0)[:, None] % 2
assert KMeans(2, random_state=0).fit(points).inertia_ < 1e-9
""",
    "torch": """
import torch
assert torch.ones(1 << 22).sum() == 1 << 22
""",
}

installed = [name for name in USES if name == "ttals" or importlib.util.find_spec(name)]
for order in itertools.permutations(installed):
    program = "import numpy as np" + "".join(USES[name] for name in order * 2)
    subprocess.run([sys.executable, "-I", "-c", program], check=True, timeout=300)
    print("works:", ", ".join(order))
