"""Where the protocol falls short of the paper: tune each draw of the kernel on its own.

python benchmarks/arrays/gaps.py
"""

import numpy as np
import protocol
import sets

from mmc.metrics import f1

# The set, the method, the sample size, the values of psi, and the number of draws.
CASES = [
    ("3L", "MMCv", 1000, protocol.PSIS, 20),
    ("3L", "MMC", 1000, protocol.PSIS, 20),
    ("COIL20", "MMC", 1000, [64, 128, 256], 5),
    ("COIL20", "MMC", 1440, [64, 128, 256], 5),
    ("USPS", "MMC", 1000, [64, 128, 256], 5),
    ("USPS", "MMC", 4000, [64, 128, 256], 5),
]


def measure(name: str, method: str, size: int, psis: list[int], n_draws: int) -> dict:
    X, y = sets.load(name)
    scores = np.zeros((n_draws, len(psis), len(protocol.TAUS)))
    for draw, width in np.ndindex(scores.shape[:2]):
        for tau, labels in protocol.runs(X, y.max() + 1, method, psis[width], draw, size):
            scores[draw, width, protocol.TAUS.index(tau)] = f1(y, labels)
    alone = scores.max(axis=(1, 2))
    return {
        "set": name,
        "method": method,
        "s": min(size, len(X)),
        "draws": n_draws,
        "one setting for all draws": scores.mean(axis=0).max(),
        "each draw tuned: mean": alone.mean(),
        "lowest": alone.min(),
        "highest": alone.max(),
    }


if __name__ == "__main__":
    sets.save("gaps", [measure(*case) for case in CASES])
