"""Every refusal is a ConstrainedCovError."""

import sys
import sysconfig
from collections.abc import Iterable
from pathlib import Path
from typing import Any

WAY_OUT = (
    "give the whitened Jacobian to condition_least_squares, which keeps the digits that J'J loses"
)


class ConstrainedCovError(ValueError):
    """Input that cannot be used. The message names the cause."""


class IndefiniteError(ConstrainedCovError):
    """A matrix that must be positive semidefinite is not."""


class LimitError(ConstrainedCovError):
    """The problem is larger than an adjustable limit."""


class UnobservableError(ConstrainedCovError):
    """Neither information nor constraints determine `variables` (their numbers)."""

    def __init__(self, variables: Iterable[int], message: str | None = None) -> None:
        self.variables = [int(variable) for variable in variables]
        super().__init__(
            message
            or f"unobservable: neither the information nor the constraints determine "
            f"{listing('variable', self.variables)} (within round-off); add a prior or a constraint"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.variables, str(self))


class IllConditionedError(UnobservableError):
    """An information matrix has no digit left for `variables`, which its factors may determine."""

    def __init__(self, variables: Iterable[int], message: str | None = None) -> None:
        variables = list(variables)
        super().__init__(variables, message or ill_conditioned(listing("variable", variables)))


def ill_conditioned(described: str) -> str:
    return (
        f"ill-conditioned: the information matrix has no digit left for {described}; {WAY_OUT}, "
        "and tells a loose prior from a missing one"
    )


class ContradictionError(ConstrainedCovError):
    """No state satisfies all of the constraint `rows`."""

    def __init__(self, rows: Iterable[int]) -> None:
        self.rows = [int(row) for row in rows]
        super().__init__(
            f"contradictory constraints: no state satisfies jacobian {listing('row', self.rows)}"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.rows,)


class ConstrainedCovWarning(UserWarning):
    """The result stands, but something about the input deserves a look."""


def listing(noun: str, items: Iterable[object], most: int = 8) -> str:
    """For example "rows 1, 2 and 40 more"."""
    items = list(items)
    more = f" and {len(items) - most} more" if len(items) > most else ""
    plural = "" if len(items) == 1 else "s"
    return f"{noun}{plural} {', '.join(map(str, items[:most]))}{more}"


def lacking(error: ModuleNotFoundError) -> str:
    """What to install. rosdep has no key for some of the packages that the commands need."""
    module = (error.name or "").partition(".")[0]
    if module in ("", "constrained_cov_ros"):
        raise error
    package = {"yaml": "pyyaml"}.get(module, module)
    return f"this needs the Python package {package}: {pip_line(package)}"


def pip_line(requirement: str) -> str:
    """Ubuntu 24.04 and Debian 12 refuse a plain `pip install` outside a virtual environment."""
    is_managed = Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists()
    options = "--user --break-system-packages " * (is_managed and sys.prefix == sys.base_prefix)
    return f"pip install {options}{requirement}"
