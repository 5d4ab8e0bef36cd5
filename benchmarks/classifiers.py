"""The classifiers at the size of Nissen et al., against literal leave-one-out. Simulated features.

Both times are extrapolated from timed fits. Everything runs on one core.
"""

import time

import numpy as np
import pandas as pd
from pages import publish

from megabnapp.stats import classifiers

N_SUBSAMPLES, N_TIMED = 100, 10


def main() -> None:
    rng = np.random.default_rng(0)
    resected, free = rng.permutation(np.arange(94 * 90) < 626), np.arange(94) < 64
    tasks = {
        "resection": (rng.normal(size=(len(resected), 4)) + 0.3 * resected[:, None], resected),
        "outcome": (rng.normal(size=(94, 384)), free),
    }
    rows = []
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
            classifiers.paper_protocol(model, x, y, N_TIMED, 0)
            ours = (time.perf_counter() - start) * N_SUBSAMPLES / N_TIMED
            rows.append((task, model, literal, ours))
    titles = ["Task", "Model", "Literal (s)", "megabnapp (s)"]
    publish("classifiers", pd.DataFrame(rows, columns=titles), 0)


if __name__ == "__main__":
    main()
