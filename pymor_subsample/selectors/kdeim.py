"""Selection by k-means clustering."""

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from .._tools.checks import check_integer
from .interface import RankSelector
from .svd import SKETCH_ROWS, pivots, truncated_svd

STARTS = 5  # of k-means, which ends in a local minimum


class KDEIMSelector(RankSelector):
    """Clusters the rows of the l leading left singular vectors into l groups, and takes the row nearest each centre.

    The clustering is the best of five starts of k-means. Beyond 4,000 rows the centres are fitted to a random
    sample plus the QDEIM points, and all rows are then assigned to them.

    Parameters
    ----------
    tol
        As for `DEIMSelector`.
    seed
        Seeds the starts.

    Attributes
    ----------
    labels
        After `select`, the cluster of each row: `labels[i] == j` if row i is represented by the j-th chosen row.
    """

    def __init__(self, tol: float = 1e-6, seed: int = 0) -> None:
        super().__init__(tol)
        self.seed = check_integer("seed", seed, minimum=0)
        self.labels: np.ndarray | None = None

    def select(self, snapshots: ArrayLike) -> np.ndarray:
        from sklearn.cluster import KMeans  # slow to import

        left, _ = truncated_svd(snapshots, self.tol)
        rows = np.hstack([left.real, left.imag]) if np.iscomplexobj(left) else np.ascontiguousarray(left)
        fitted = rows
        if len(rows) > SKETCH_ROWS:
            sample = np.random.default_rng(self.seed).choice(len(rows), SKETCH_ROWS, replace=False)
            fitted = rows[np.union1d(sample, pivots(left)[0])]
        with threadpool_limits(1):  # with more threads, the order of summation and so the result can vary
            kmeans = KMeans(left.shape[1], n_init=STARTS, random_state=self.seed).fit(fitted)
            clusters = kmeans.predict(rows)
        distance = np.linalg.norm(rows - kmeans.cluster_centers_[clusters], axis=1)
        order = np.argsort(distance, kind="stable")
        used, nearest = np.unique(clusters[order], return_index=True)
        self.labels = np.searchsorted(used, clusters)
        return order[nearest]
