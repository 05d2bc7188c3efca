"""The other solvers, each in the fastest set-up that we found for it.

A peer is built once for a sample, which compiles it. Calling it returns the final
states as (member, state).
"""

import math
import os

import numpy as np
from scipy.integrate import odeint, solve_ivp

from .traced import ARITHMETIC, STATES, System

T_END = 300.0
ABSOLUTE_SCALE = 1e-2  # atol / rtol


class SciPy(System):
    """One member at a time, with a flat right-hand side in Python or compiled by Numba."""

    def __init__(self, inputs, method, compiled):
        super().__init__(inputs, rearranged=True)
        namespace = {"exp": math.exp, "array": np.array}
        exec(self.flat_source(), namespace)
        self.method, flat = method, namespace["rhs"]
        if compiled:
            import numba

            self.rhs = numba.njit(fastmath=True, error_model="numpy")(flat)
            self.rhs(0.0, np.array(self.start), self.sample[0])
        else:  # Python's floats are faster than NumPy's
            self.rhs = lambda t, y, p: flat(float(t), y.tolist(), p.tolist())

    def __call__(self, rtol):
        return np.array([self._solve(member, rtol) for member in self.sample])

    def _solve(self, member, rtol):
        options = {"args": (member,), "rtol": rtol, "atol": rtol * ABSOLUTE_SCALE}
        if self.method == "LSODA":  # odeint loops in compiled code; solve_ivp loops in Python
            return odeint(self.rhs, self.start, [0, T_END], tfirst=True, mxstep=10**6, **options)[1]
        return solve_ivp(self.rhs, (0, T_END), self.start, self.method, **options).y[:, -1]


class Diffrax(System):
    """A solver under jit and vmap, the state a tuple, with a PI controller, in batches."""

    def __init__(self, inputs, method, batch=1024):
        super().__init__(inputs, rearranged=False)
        os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")
        import diffrax
        import jax
        import jax.numpy as jnp

        jax.config.update("jax_enable_x64", True)
        operations = ARITHMETIC | {"min": jnp.minimum, "max": jnp.maximum, "where": jnp.where}
        operations |= {"lt": jnp.less, "quick_exp": jnp.exp}

        def field(t, state, member):
            return tuple(self.rates(operations, t, state, member))

        def solve(member, rtol):
            controller = diffrax.PIDController(rtol, rtol * ABSOLUTE_SCALE, pcoeff=0.2, icoeff=0.65)
            return diffrax.diffeqsolve(
                diffrax.ODETerm(field),
                getattr(diffrax, method)(),
                0.0,
                T_END,
                0.05,
                tuple(self.start),
                member,
                stepsize_controller=controller,
                adjoint=diffrax.ForwardMode(),
                max_steps=20_000,
                throw=False,
            ).ys

        parts = np.split(self.sample, max(1, len(self.sample) // batch))
        self.batches = [tuple(jnp.asarray(column) for column in part.T) for part in parts]
        self.solve = jax.jit(jax.vmap(solve, (0, None))).lower(self.batches[0], 1e-6).compile()

    def __call__(self, rtol):
        return np.vstack([np.hstack(self.solve(batch, rtol)) for batch in self.batches])


class Heyoka(System):
    """Taylor's method in batch mode, with fast_math. The tolerance is compiled in.

    A Taylor series cannot see a kink ahead, so the error stays near 1e-4 at any tolerance unless
    the step is capped or `events` end a step just past each kink.
    """

    def __init__(self, inputs, tolerance, events=(), batch=8, real=np.float64):
        super().__init__(inputs, rearranged=False)
        import heyoka as hy

        hy.llvm_state.clear_memcache()
        if hasattr(hy.llvm_state, "set_diskcache_enabled"):
            hy.llvm_state.set_diskcache_enabled(False)  # or its compile time is not measured
        self.kinks = []
        self.sample = self.sample.astype(real)

        def above(a, b):
            self.kinks.append(a - b)
            return hy.relu(a - b)

        operations = ARITHMETIC | {
            "min": lambda a, b: a - above(a, b),
            "max": lambda a, b: b + above(a, b),
            "lt": lambda a, b: hy.lt(hy.expression(a), b),
            "where": hy.select,
            "quick_exp": hy.exp,
        }
        state = hy.make_vars(*STATES)
        member = [hy.par[i] for i in range(len(self.varied))]
        rates = self.rates(operations, hy.time, state, member)
        self.starts = np.tile(np.array(self.start, real)[:, None], batch)
        crossings = ((-1e-5, hy.event_direction.positive), (1e-5, hy.event_direction.negative))
        self.integrator = hy.taylor_adaptive_batch(
            list(zip(state, rates, strict=True)),
            self.starts,
            tol=real(tolerance),
            fp_type=real,
            fast_math=True,
            t_events=[
                hy.t_event_batch(
                    self.kinks[kink] + gap, callback=lambda *_: True, direction=way, fp_type=real
                )
                for kink in events
                for gap, way in crossings
            ],
        )

    def _batches(self):
        integrator = self.integrator
        for part in np.split(self.sample, len(self.sample) // integrator.batch_size):
            integrator.set_time(self.starts.dtype.type(0))
            integrator.state[:], integrator.pars[:] = self.starts, part.T
            if integrator.with_events:
                integrator.reset_cooldowns()
            yield part

    def crossed_kinks(self):
        """A pilot run, not timed, so that events watch only the kinks that this sample meets."""
        import heyoka as hy

        distances = hy.cfunc(self.kinks, hy.make_vars(*STATES))
        times, crossed = np.linspace(0, T_END, 1501), np.zeros(len(self.kinks), bool)
        for part in self._batches():
            paths = self.integrator.propagate_grid(np.tile(times[:, None], len(part)))[-1]
            for member, path in zip(part, paths.T.copy(), strict=True):
                pars = np.tile(member[: distances.nparams, None], len(times))
                side = distances(path, pars=pars, time=times)[:, 1:] > 0
                crossed |= side.any(axis=1) & ~side.all(axis=1)
        return np.flatnonzero(crossed)

    def __call__(self, longest_step=T_END):
        finals, real = [], self.starts.dtype.type
        for _ in self._batches():
            self.integrator.propagate_until(real(T_END), max_delta_t=real(longest_step))
            finals.append(self.integrator.state.T.copy())
        return np.vstack(finals)
