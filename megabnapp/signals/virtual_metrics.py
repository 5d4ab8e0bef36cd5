"""Slowing, phase lag index and betweenness of virtual electrodes (Nissen et al. 2018)."""

import numpy as np
from scipy import fft
from scipy.signal import hilbert
from scipy.sparse import csgraph


def slowing(epoch: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Relative delta power and the low-to-high ratio of signals (n, n_samples)."""
    power = np.abs(fft.rfft(epoch)) ** 2
    freqs = fft.rfftfreq(epoch.shape[1], 1 / rate)

    def band(low: float, high: float) -> np.ndarray:
        return power[:, (freqs >= low) & (freqs < high)].sum(axis=1)

    return band(0.5, 4) / band(0.5, 48), band(0.5, 8) / band(8, 10)


def phase_lag_index(epoch: np.ndarray) -> np.ndarray:
    """The matrix of |mean sign of the sine of the phase difference|."""
    signals = hilbert(epoch)
    real = np.ascontiguousarray(signals.real)
    imaginary = np.ascontiguousarray(signals.imag)
    matrix = np.zeros((len(epoch), len(epoch)))
    for row in range(1, len(epoch)):
        lead = imaginary[row] * real[:row] - real[row] * imaginary[:row]
        matrix[row, :row] = np.abs(np.sign(lead).mean(axis=1))
    return matrix + matrix.T


def tree_betweenness(pli: np.ndarray) -> np.ndarray:
    """The share of paths between other nodes that cross each node of the spanning tree of 1/PLI."""
    n = len(pli)
    tree = csgraph.minimum_spanning_tree(np.triu(1 / np.maximum(pli, 1e-9), 1))
    order, parent = csgraph.breadth_first_order(tree, 0, directed=False)
    # Taking a node out splits the tree, and the paths between the pieces are those that cross it.
    below = np.ones(n)
    squares = np.zeros(n)
    for node in order[:0:-1]:
        below[parent[node]] += below[node]
        squares[parent[node]] += below[node] ** 2
    return ((n - 1) ** 2 - squares - (n - below) ** 2) / ((n - 1) * (n - 2))


def epoch_metrics(epochs: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """The four metrics (n, 4) and the PLI matrix, as means over (n_epochs, n, n_samples)."""
    matrices = [phase_lag_index(epoch) for epoch in epochs]
    metrics = [
        [*slowing(epoch, rate), pli.sum(axis=1) / (len(pli) - 1), tree_betweenness(pli)]
        for epoch, pli in zip(epochs, matrices, strict=True)
    ]
    return np.mean(metrics, axis=0).T, np.mean(matrices, axis=0)
