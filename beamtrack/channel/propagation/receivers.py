"""The points at which someone else traced a site, and those of them that a route passes."""

import numpy as np
from scipy.spatial import KDTree

from beamtrack.readers.deepmimo_scenario import extent
from beamtrack.support.errors import InputError

_SAME_M = 1e-3
_LAYER_M = 0.05


class Receivers:
    """A grid or any other set of points, seen from above. `height_m` takes only those at that z."""

    def __init__(self, positions_m: np.ndarray, height_m: float | None = None) -> None:
        self._rows = np.arange(len(positions_m))
        if height_m is not None:
            self._rows = np.flatnonzero(abs(positions_m[:, 2] - height_m) <= _LAYER_M)
            if not len(self._rows):
                raise InputError(
                    f"no receiver is at ue_height_m = {height_m:g}; they span "
                    f"{extent(positions_m)}; null takes their own height"
                )
        self.positions_m = positions_m[self._rows]

    @property
    def height_m(self) -> float:
        return float(np.median(self.positions_m[:, 2]))

    def along(self, way_m: np.ndarray, reach_m: float | None) -> tuple[np.ndarray, float]:
        """The rows of those nearest to the points of `way_m`, in its order, and their spacing.

        No point may be over `reach_m`, or else over that spacing, from a receiver.
        """
        tree = KDTree(self.positions_m[:, :2], balanced_tree=False)
        gap, nearest = tree.query(way_m[:, :2])
        used = nearest[np.sort(np.unique(nearest, return_index=True)[1])]
        spacing_m = self._spacing_m(tree, used)
        reach_m = reach_m or spacing_m
        if (far := gap > reach_m + _SAME_M).any():
            x, y, _ = way_m[far.argmax()]
            raise InputError(
                f"the UE leaves the receivers at x = {x:.1f}, y = {y:.1f}: {far.mean():.1%} of its "
                f"way is over {reach_m:.3g} m from them, by up to {gap.max():.3g} m; they span "
                f"{extent(self.positions_m)}; change the routes or coverage_m, or raise reach_m"
            )
        return self._rows[used], spacing_m

    def _spacing_m(self, tree: KDTree, used: np.ndarray) -> float:
        # A few neighbours, since a point may be listed twice.
        most = min(8, len(self.positions_m))
        apart, neighbour = tree.query(self.positions_m[used, :2], k=range(1, most + 1))
        rise = self.positions_m[neighbour, 2] - self.positions_m[used, 2:]
        if (abs(rise[apart < _SAME_M]) > 2 * _LAYER_M).any():
            raise InputError(
                f"the receivers lie above one another ({extent(self.positions_m)}); "
                "choose a layer with ue_height_m"
            )
        nearest = np.where(apart < _SAME_M, np.inf, apart).min(axis=1)
        if np.isinf(nearest).all():
            raise InputError("the receivers are all at one place, so no UE can move among them")
        return float(np.median(nearest[np.isfinite(nearest)]))
