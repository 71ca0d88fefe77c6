"""A user's own estimator, and the batch of laws that holds the models which it returns."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmrlib._core.arguments import Array
from bmrlib._core.estimator import Estimate, Estimator, Plan
from bmrlib._core.laws import NO_POINT_MASSES, ExtremeValueLaws, of_laws
from bmrlib._core.model import Model
from bmrlib._core.progress import Advance
from bmrlib._paper.bernstein import Bernstein, BernsteinLaws
from bmrlib._paper.bivariate import BivariateLaw, solve_quantiles

Function: TypeAlias = Callable[[Array, np.random.Generator], Model | Sequence[Model]]
Numbers: TypeAlias = NDArray[np.intp]

# Each law gets one draw of the margins, so few laws are repeated until there are this many.
_MARGIN_DRAWS = 1000


@dataclass(frozen=True, kw_only=True)
class CustomEstimator(Estimator):
    """``function(z, rng)`` gets every row, in the order given, and returns a model or several."""

    name: ClassVar[str] = "custom"
    margin_uncertainty: ClassVar[bool] = False

    function: Function

    def __post_init__(self) -> None:
        try:
            inspect.signature(self.function).bind("z", "rng")
        except TypeError as error:
            raise ValueError(
                f"method is called as estimator(z, rng), which fails: {error}. Give it those two "
                "arguments, and fix any others with functools.partial."
            ) from None

    def estimate(self, plan: Plan, rng: np.random.Generator, advance: Advance) -> Estimate:
        z = plan.columns.frechet(plan.margins)
        laws = _batch(_checked_models(self.function(z, rng), z.shape[1]))
        if plan.margin_uncertainty:
            laws = laws.take(np.tile(np.arange(len(laws)), -(-_MARGIN_DRAWS // len(laws))))
        name = getattr(self.function, "__name__", type(self.function).__name__)
        return Estimate(laws, {"estimator": name})


def _checked_models(result: Any, dim: int) -> tuple[Model, ...]:
    several = isinstance(result, Sequence | np.ndarray) and np.iterable(result) and len(result)
    models = tuple(result) if several and not isinstance(result, str) else (result,)
    for number, model in enumerate(models):
        place = "" if model is result else f" as draw {number}"
        if not isinstance(model, Model):
            shown = f"a {type(model).__name__}" if "\n" in repr(model) else f"{model!r:.80}"
            raise ValueError(
                f"The estimator in method returned {shown}{place}. It must return a Model, such as "
                "bmr.Logistic(0.5), bmr.Pickands(A) or fit.model, or a list of one or more."
            )
        if model.dim != dim:
            raise ValueError(
                f"The estimator in method returned a model of dim={model.dim}{place}, but z has "
                f"{dim} columns. Return one of dim={dim}, or name other covariates."
            )
    return models


def _batch(models: tuple[Any, ...]) -> ExtremeValueLaws:
    """Bernstein laws on one basis make the paper's kind of batch, which is quick and is saved."""
    first = models[0]
    if all(type(m) is Bernstein and np.array_equal(m.indices, first.indices) for m in models):
        return BernsteinLaws(first.indices, np.array([model.weights for model in models]))
    return ModelLaws(models, tuple(model._law for model in models), np.arange(len(models)))


@dataclass(frozen=True, eq=False)
class ModelLaws(ExtremeValueLaws):
    """Any ``models``, with their ``laws``. Draw s is the one whose number is ``numbers[s]``."""

    models: tuple[Model, ...]
    laws: tuple[Any, ...]
    numbers: Numbers

    def __len__(self) -> int:
        return len(self.numbers)

    def take(self, draws: Numbers) -> Self:
        return replace(self, numbers=self.numbers[draws])

    def conditional_cdf(self, y: Array, x: Array) -> Array:
        return self._each("conditional_cdf", *(a.clip(*BernsteinLaws.limits) for a in (y, x)))

    def paired_quantile(self, q: Array, x: Array) -> Array:
        x, draws = x.clip(*BernsteinLaws.limits), np.arange(len(self))
        # A search for roots costs far more to set up than to run, so bivariate laws share one.
        shared = np.array([isinstance(self.laws[m], BivariateLaw) for m in self.numbers])
        result, rest = np.empty((len(self), x.shape[1])), draws[~shared]
        result[rest] = self.take(rest)._each("paired_quantile", of_laws(q, rest), of_laws(x, rest))
        cases = np.broadcast_arrays(q, x[..., 0], self.numbers[:, None])
        result[shared] = solve_quantiles(self._hazard, *(case[shared] for case in cases))
        return result

    def exponent(self, z: Array) -> Array:
        return self._each("exponent", z.clip(1e-200))

    def survival(self, z: Array) -> Array:
        return self._each("survival", z)

    def logpdf(self, z: Array) -> Array:
        return self._stacked(lambda law: law.logpdf(z))

    def angular_density(self, w: Array) -> Array:
        return self._stacked(lambda law: law.angular_density(w))

    def point_masses(self) -> Array:
        if self.models[0].dim > 2:
            raise ValueError(NO_POINT_MASSES)
        return self._stacked(lambda law: law.point_masses())

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        result = np.empty((len(self), n, self.models[0].dim))
        for number, draws in _groups(self.numbers):
            rows = self.models[number].sample(len(draws) * n, rng)
            result[draws] = rows.reshape(len(draws), n, -1)
        return result

    def central(self) -> Self:
        return self.take(self._medoid)

    def model(self) -> Model:
        return self.models[self.numbers[self._medoid[0]]]

    def description(self) -> str:
        families = ", ".join(sorted({type(model).__name__ for model in self.models}))
        return f"{len(self.models):,} draws of {families}" if self.models[1:] else f"one {families}"

    @cached_property
    def _medoid(self) -> Numbers:
        """The draw whose Pickands function is nearest to their mean, at a few points."""
        dim = self.models[0].dim
        t = np.vstack([np.ones(dim), 1 + np.eye(dim), 1 + 4 * np.eye(dim)])
        values = self.exponent((t.sum(axis=1, keepdims=True) / t)[None])
        return np.square(values - values.mean(axis=0)).sum(axis=1).argmin(keepdims=True)

    def _hazard(self, t: Array, x: Array, numbers: Numbers) -> Array:
        result = np.empty(len(t))
        for number, cases in _groups(numbers):
            result[cases] = self.laws[number].hazard(t[cases], x[cases])
        return result

    def _each(self, question: str, *arguments: Array) -> Array:
        """A method's answers (S, n), from one call of each model for all the draws that are it."""
        result = np.empty((len(self), arguments[0].shape[1]))
        for number, draws in _groups(self.numbers):
            rows = max(len(of_laws(argument, draws)) for argument in arguments)
            parts = (np.broadcast_to(of_laws(a, draws), (rows, *a.shape[1:])) for a in arguments)
            flat = (part.reshape(1, -1, *part.shape[2:]) for part in parts)
            result[draws] = getattr(self.laws[number], question)(*flat).reshape(rows, -1)
        return result

    def _stacked(self, question: Callable[[ExtremeValueLaws], Array]) -> Array:
        distinct, places = np.unique(self.numbers, return_inverse=True)
        return np.vstack([question(self.laws[number]) for number in distinct])[places]


def _groups(numbers: Numbers) -> Iterator[tuple[int, Numbers]]:
    """Each distinct number, and the places that hold it."""
    order = np.argsort(numbers, kind="stable")
    distinct, starts = np.unique(numbers[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts)[1:], strict=True)
