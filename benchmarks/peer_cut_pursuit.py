"""Cut pursuit (`cp_d1_ql1b`), for anisotropic TV. It takes no FFT operator, only a matrix.

Its tolerance is tightened until it reaches the target, and only that last run counts.
"""

import os
import time

import numpy as np
from pycut_pursuit.cp_d1_ql1b import cp_d1_ql1b
from task import Task, serve


def _graph(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's first edge, and each edge's far cell."""
    index = np.arange(np.prod(shape)).reshape(shape)
    axes = range(len(shape))
    near = np.concatenate([np.delete(index, -1, axis).ravel() for axis in axes])
    far = np.concatenate([np.delete(index, 0, axis).ravel() for axis in axes])
    first = np.append(0, np.cumsum(np.bincount(near, minlength=index.size)))
    return first.astype(np.uint32), far[np.argsort(near, kind="stable")].astype(np.uint32)


def solve(task: Task) -> dict:
    began = time.perf_counter()
    matrix, graph = task.matrix().T, _graph(task.data.shape)
    setup, points = time.perf_counter() - began, []
    for tolerance in (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5, 1e-6, 1e-7):
        times = []
        for _ in range(5 if len(matrix) < 500 else 1):
            began = time.perf_counter()
            parts, values = cp_d1_ql1b(
                task.data.ravel(),
                matrix,
                *graph,
                edge_weights=np.array([task.weight / task.alpha]),
                low_bnd=np.zeros(1),
                upp_bnd=np.ones(1),
                cp_dif_tol=tolerance,
                cp_it_max=100,
                pfdr_it_max=100_000,
                verbose=0,
                Gram_if_square=False,
                max_num_threads=int(os.environ["OMP_NUM_THREADS"]),
            )[:2]
            times.append(time.perf_counter() - began)
        points.append((setup + min(times), task.objective(values[parts])))
        if points[-1][1] <= task.target or points[-1][0] > task.patience:
            break
    return {"setting": {"cp_dif_tol": tolerance}, "points": points, "setup": setup}


if __name__ == "__main__":
    serve(solve)
