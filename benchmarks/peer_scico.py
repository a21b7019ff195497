"""SCICO's ADMM on a map, with an FFT operator and a few warm-started CG steps per iteration."""

import jax
import jax.numpy as jnp
import numpy as np
from scico import functional, linop, loss
from scico.optimize.admm import ADMM, LinearSubproblemSolver
from task import Task, Watch, best_setting, serve

SETTINGS = [
    {"rho": rho, "box": 0.3, "cg_steps": steps} for rho, steps in ((15, 5), (15, 10), (40, 8))
]


class UnitBox(functional.Functional):
    has_eval = has_prox = True

    def __call__(self, model):
        return 0.0

    def prox(self, v, lam=1.0, **kwargs):
        return jnp.clip(v, 0, 1)


def run(task: Task, watch: Watch, rho: float, box: float, cg_steps: int) -> None:
    shape, norm = task.data.shape, float(task.kernel.sum())
    spectrum, padded = task.spectrum()
    spectrum = jnp.asarray(spectrum / norm, np.float32)

    @jax.jit
    def blur(model):
        return jnp.fft.irfft2(jnp.fft.rfft2(model, padded) * spectrum, padded)[
            : shape[0], : shape[1]
        ]

    operator = linop.LinearOperator(shape, shape, eval_fn=blur, adj_fn=blur)
    data = jnp.asarray(task.data / norm, np.float32)
    solver = ADMM(
        f=loss.SquaredL2Loss(data, operator, scale=task.alpha * norm**2 / task.weight / 2),
        g_list=[functional.L21Norm() if task.isotropic else functional.L1Norm(), UnitBox()],
        C_list=[linop.FiniteDifference(shape, append=0), linop.Identity(shape)],
        rho_list=[rho, rho * box],
        alpha=1.8,
        subproblem_solver=LinearSubproblemSolver({"tol": 1e-7, "maxiter": cg_steps}),
    )
    while True:
        for _ in range(5):
            solver.step()
        watch.look(np.asarray(solver.z_list[1]))


if __name__ == "__main__":
    serve(lambda task: best_setting(task, run, SETTINGS))
