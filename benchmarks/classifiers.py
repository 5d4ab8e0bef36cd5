"""The classifiers at the size of Nissen et al., against literal leave-one-out. Simulated features.

Literal times are extrapolated from timed fits. Everything runs on one core.
"""

import sys
import time

import numpy as np
from timing import machine

from megabnapp.stats import classifiers

N_SUBSAMPLES = 100


def main(n_timed: int) -> None:
    rng = np.random.default_rng(0)
    resected, free = rng.permutation(np.arange(94 * 90) < 626), np.arange(94) < 64
    tasks = {
        "resection": (rng.normal(size=(len(resected), 4)) + 0.3 * resected[:, None], resected),
        "outcome": (rng.normal(size=(94, 384)), free),
    }
    print(machine())
    totals = np.zeros(2)
    for task, (x, y) in tasks.items():
        for model in classifiers.MODELS:
            draw, start = classifiers.balanced(y, rng), time.perf_counter()
            for left_out in range(5):
                kept = np.delete(draw, left_out)
                classifiers.make_model(model, 0).fit(x[kept], y[kept]).predict(x[draw[[left_out]]])
            literal, start = (
                (time.perf_counter() - start) / 5 * len(draw) * N_SUBSAMPLES,
                time.perf_counter(),
            )
            classifiers.paper_protocol(model, x, y, n_timed, 0)
            ours = (time.perf_counter() - start) * N_SUBSAMPLES / n_timed
            totals += literal, ours
            print(f"{task}, {model}: literal {literal:.0f} s, ours {ours:.0f} s")
    print(
        f"All four: literal {totals[0] / 3600:.1f} h, ours {totals[1]:.0f} s, "
        f"{totals[0] / totals[1]:.0f} times faster"
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else N_SUBSAMPLES)
