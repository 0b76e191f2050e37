"""What is not known about the parameters, as distributions for a PSA to draw from.

A prior is given by its natural parameters, or by a mean and a standard error. A mean that is left
out is the parameter's value.
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from hepabm.files.errors import unknown
from hepabm.files.warnings import warn
from hepabm.scenario.language.fields import (
    Column,
    NonNegative,
    Number,
    Positive,
    Section,
    check_shares,
    validate,
)
from hepabm.scenario.language.syntax_tree import Values
from hepabm.scenario.language.usage import recording


class Form(Section):
    """A distribution that can be stated in several ways, each a set of keys."""

    FORMS: ClassVar[tuple[str, ...]]

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        keys = self.model_fields_set - {"parameters"}
        forms = [set(form.split(", ")) for form in self.FORMS]
        if keys not in forms and keys | {"mean"} not in forms:
            choices = " or ".join(f"{{ {form} }}" for form in self.FORMS)
            raise ValueError(f"has {{ {', '.join(sorted(keys))} }}, but must have {choices}")
        return self


class Single(Form):
    mean: Number | None = None
    se: NonNegative | None = None

    def sample(self, rng: np.random.Generator, count: int, value: float) -> np.ndarray:
        if self.se is None:
            return self.natural(rng, count)
        mean = value if self.mean is None else self.mean
        if self.se <= 1e-12 * abs(mean):
            return np.full(count, mean)
        return self.matched(rng, count, mean, self.se)

    def natural(self: Any, rng: np.random.Generator, count: int) -> np.ndarray:
        raise NotImplementedError

    def matched(self, rng: np.random.Generator, count: int, mean: float, se: float) -> np.ndarray:
        """Draw from the member of the family that has this mean and standard deviation."""
        raise NotImplementedError


class Beta(Single):
    FORMS = ("alpha, beta", "mean, se")
    alpha: Positive | None = None
    beta: Positive | None = None

    def natural(self: Any, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.beta(self.alpha, self.beta, count)

    def matched(self, rng: np.random.Generator, count: int, mean: float, se: float) -> np.ndarray:
        size = _sample_size(mean, se)
        return rng.beta(mean * size, (1 - mean) * size, count)


class Gamma(Single):
    FORMS = ("shape, rate", "shape, scale", "mean, se")
    shape: Positive | None = None
    rate: Positive | None = None
    scale: Positive | None = None

    def natural(self: Any, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.gamma(self.shape, self.scale or 1 / self.rate, count)

    def matched(self, rng: np.random.Generator, count: int, mean: float, se: float) -> np.ndarray:
        shape = _variation(mean, se) ** -2
        return rng.gamma(shape, mean / shape, count)


class LogNormal(Single):
    FORMS = ("meanlog, sdlog", "mean, se")
    meanlog: Number | None = None
    sdlog: NonNegative | None = None

    def natural(self: Any, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.lognormal(self.meanlog, self.sdlog, count)

    def matched(self, rng: np.random.Generator, count: int, mean: float, se: float) -> np.ndarray:
        variance = np.log1p(_variation(mean, se) ** 2)
        return rng.lognormal(np.log(mean) - variance / 2, np.sqrt(variance), count)


class Normal(Single):
    FORMS = ("mean, se", "mean, sd")
    sd: NonNegative | None = None

    def sample(self, rng: np.random.Generator, count: int, value: float) -> np.ndarray:
        return rng.normal(value if self.mean is None else self.mean, self.se or self.sd or 0, count)


class Uniform(Single):
    FORMS = ("low, high", "mean, se")
    low: Number | None = None
    high: Number | None = None

    def natural(self: Any, rng: np.random.Generator, count: int) -> np.ndarray:
        if self.low > self.high:
            raise ValueError(f"low is {self.low:g}, but must not be above high, {self.high:g}")
        return rng.uniform(self.low, self.high, count)

    def matched(self, rng: np.random.Generator, count: int, mean: float, se: float) -> np.ndarray:
        return mean + se * np.sqrt(3) * rng.uniform(-1, 1, count)


class Joint(Form):
    """A distribution over several parameters. Its lists have an entry for each."""

    parameters: tuple[str, ...]
    mean: tuple[Number, ...] | None = None

    @model_validator(mode="after")
    def _one_entry_each(self) -> Self:
        count = len(self.parameters)
        if count < 2:
            raise ValueError("parameters: list at least two")
        for key, entries in self:
            if isinstance(entries, tuple):
                rows = [row for row in entries if isinstance(row, tuple)]
                if any(len(row) != count for row in (entries, *rows)):
                    shape = f"{count} rows of {count}" if rows else f"{count} entries"
                    raise ValueError(f"{key}: give {shape}, one for each parameter")
        return self

    def sample(self, rng: np.random.Generator, count: int, values: list[float]) -> np.ndarray:
        raise NotImplementedError


class Dirichlet(Joint):
    """Shares that sum to 1. `size` is the number observed; `se` is that of the first share."""

    FORMS = ("alpha", "mean, size", "mean, se")
    alpha: tuple[NonNegative, ...] | None = None
    size: Positive | None = None
    se: Positive | None = None

    def sample(self: Any, rng: np.random.Generator, count: int, values: list[float]) -> np.ndarray:
        if self.alpha is None:
            mean = self.mean or values
            check_shares(dict(zip(self.parameters, mean, strict=True)))
            alpha = np.multiply(mean, self.size or _sample_size(mean[0], self.se))
        else:
            alpha = np.array(self.alpha)
        if alpha.min() < 0 or alpha.max() == 0:
            raise ValueError("no share may be below 0, and one must be above it")
        return rng.dirichlet(alpha, count)


class MultivariateNormal(Joint):
    FORMS = ("mean, covariance", "mean, se, correlation")
    covariance: tuple[tuple[Number, ...], ...] | None = None
    se: tuple[NonNegative, ...] | None = None
    correlation: tuple[tuple[Number, ...], ...] | None = None

    def sample(self, rng: np.random.Generator, count: int, values: list[float]) -> np.ndarray:
        key = "covariance" if self.se is None else "correlation"
        matrix = np.array(getattr(self, key))
        if self.se is None:
            # As correlations, so that the checks do not depend on the parameters' units.
            se = np.sqrt(np.abs(np.diag(matrix)))
            matrix = matrix / np.outer(*[np.where(se > 0, se, 1)] * 2)
        elif np.allclose(np.diag(matrix), 1):
            se = np.array(self.se)
        else:
            raise ValueError("correlation: must have 1 all down its diagonal")
        if not np.allclose(matrix, matrix.T, atol=1e-6):
            raise ValueError(f"{key}: is not symmetric; give the whole matrix, not a triangle")
        variances, axes = np.linalg.eigh(matrix)
        if variances.min() < -1e-8:
            raise ValueError(f"{key}: is not positive semi-definite; copy it with more digits")
        # Unlike Cholesky's, the symmetric root exists for perfectly correlated parameters.
        root = axes * np.sqrt(variances.clip(0)) @ axes.T
        return np.add(self.mean or values, rng.standard_normal((count, len(se))) @ root * se)


class Draws(Form):
    """One's own draws, from a calibration or a bootstrap, say: a column for each parameter."""

    FORMS = ("columns",)
    parameters: tuple[str, ...]
    columns: tuple[Column, ...]

    @model_validator(mode="after")
    def _one_column_each(self) -> Self:
        if len(self.columns) != len(self.parameters) or len({*map(len, self.columns)}) != 1:
            raise ValueError("columns: give one for each parameter, all of the same length")
        return self

    def sample(self, rng: np.random.Generator, count: int, values: Any) -> np.ndarray:
        """Whole rows, shuffled, since a chain's neighbours are alike. None recurs till all have."""
        rows = np.array(self.columns).T
        for name, value, column in zip(self.parameters, np.ravel(values), rows.T, strict=True):
            if not column.min() <= value <= column.max():
                warn(
                    f"{name} is {value:g}, but its draws run "
                    f"from {column.min():g} to {column.max():g}; "
                    "check that they are on its scale"
                )
        if count > len(rows):
            warn(
                f"{', '.join(self.parameters)}: the prior has only {len(rows):,} rows, so they are "
                "used again, and the standard errors are too small; give more, or draw fewer"
            )
        return rows[np.resize(rng.permutation(len(rows)), count)]


def _sample_size(mean: float, se: float) -> float:
    if not 0 < mean < 1:
        raise ValueError(f"the mean is {mean:g}, but must be between 0 and 1")
    if se**2 >= mean * (1 - mean):
        limit = np.sqrt(mean * (1 - mean))
        raise ValueError(f"se is {se:g}, but with a mean of {mean:g} must be below {limit:.4g}")
    return mean * (1 - mean) / max(se, 1e-100) ** 2 - 1


def _variation(mean: float, se: float) -> float:
    if mean <= se * 1e-100:
        raise ValueError(f"the mean is {mean:g}, but must be above 0")
    return se / mean


class Choice(Section):
    """A table whose one key names a family."""

    @model_validator(mode="after")
    def _one_family(self) -> Self:
        if sum(isinstance(entry, Form) for _, entry in self) != 1:
            families = [key for key in type(self).model_fields if key not in ("basis", "source")]
            raise ValueError(f"give exactly one of {', '.join(families)}")
        return self

    @property
    def family(self) -> Any:
        return next(entry for _, entry in self if isinstance(entry, Form))


class Prior(Choice):
    beta: Beta | None = None
    gamma: Gamma | None = None
    lognormal: LogNormal | None = None
    normal: Normal | None = None
    uniform: Uniform | None = None
    basis: str = ""
    source: str = ""


class JointPrior(Choice):
    dirichlet: Dirichlet | None = None
    multivariate_normal: MultivariateNormal | None = None
    draws: Draws | None = None
    basis: str = ""
    source: str = ""


class Priors:
    """All of a scenario's priors: each parameter's own, and the joint ones of `[priors]`."""

    def __init__(self, single: Mapping[str, Any], joint: Mapping[str, Any], values: Values) -> None:
        self._values = dict(values)
        self.read: set[str] = set()  # the parameters that the priors' own numbers follow
        self._families: dict[str, tuple[tuple[str, ...], Any]] = {}
        self.joint: dict[str, tuple[str, ...]] = {}
        for name, written in single.items():
            place = f"parameters.{name}.prior"
            self._families[place] = (name,), self._family(place, Prior, written, values)
        for label, written in joint.items():
            place = f"priors.{label}"
            family = self._family(place, JointPrior, written, values)
            for name in family.parameters:
                if name not in values:
                    raise ValueError(f"{place}: {unknown('parameter', name, values)}")
                if name in self.parameters or family.parameters.count(name) > 1:
                    raise ValueError(f"{place}: {name} has two priors; remove one")
            self._families[place] = family.parameters, family
            self.joint[label] = family.parameters

    def add_own(self, strategy: str, single: Mapping[str, Any], values: Values) -> None:
        """A strategy's own priors, on its own `values`. Each is named strategy.parameter."""
        for name, written in single.items():
            place, label = f"strategies.{strategy}.parameters.{name}.prior", f"{strategy}.{name}"
            self._families[place] = (label,), self._family(place, Prior, written, values)
            self._values[label] = values[name]

    @property
    def shares(self) -> list[tuple[str, ...]]:
        """The parameters of each Dirichlet prior."""
        return [names for names, family in self._families.values() if isinstance(family, Dirichlet)]

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(name for names, _ in self._families.values() for name in names)

    def sample(self, count: int, seed: int) -> dict[str, np.ndarray]:
        """Each prior has its own stream: adding a prior, or more draws, changes no other draw."""
        draws: dict[str, np.ndarray] = {}
        for place, (names, family) in self._families.items():
            key = int.from_bytes(hashlib.sha256(" ".join(names).encode()).digest()[:16])
            rng = np.random.default_rng([key, seed])
            values = [self._values[name] for name in names]
            try:
                sample = family.sample(rng, count, values if len(names) > 1 else values[0])
            except ValueError as fault:
                raise ValueError(f"{place}: {fault}") from None
            draws |= dict(zip(names, sample.reshape(count, len(names)).T.copy(), strict=True))
        return draws

    def _family(self, place: str, choice: type[Choice], written: Any, values: Values) -> Any:
        try:
            with recording() as read:
                family = validate(choice, written, values).family
        except ValueError as fault:
            raise ValueError(f"{place}: {fault}") from None
        self.read |= read
        return family
