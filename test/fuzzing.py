"""Seeded damage. FUZZ_SCALE multiplies the rounds, and FUZZ_SEED picks other ones."""

import faulthandler
import math
import os
from contextlib import contextmanager

import numpy as np

from constrained_cov_ros import ConstrainedCovError

AWKWARD_REALS = [
    0.0,
    -1.0,
    1e-320,
    1e-300,
    1e-160,
    1e-17,
    1e17,
    1e160,
    1e308,
    -1e308,
    np.inf,
    np.nan,
]
AWKWARD_INTEGERS = [0, 1, -1, 2, 7, 255, 2**15, 2**31 - 1, -(2**31), 2**32 - 1, 2**63 - 1]


def scaled(count):
    return math.ceil(count * float(os.environ.get("FUZZ_SCALE", 1)))


def rounds(count, fewest=1):
    first = int(os.environ.get("FUZZ_SEED", 0)) * 10**9
    for seed in range(first, first + max(scaled(count), fewest)):
        yield seed, np.random.default_rng(seed)


class Outcomes:
    """Anything but success or a ConstrainedCovError fails, and a hang ends the process."""

    def __init__(self):
        self.accepted = self.refused = 0

    @contextmanager
    def of(self, seed):
        faulthandler.dump_traceback_later(120, exit=True, file=2)
        try:
            yield
        except ConstrainedCovError:
            self.refused += 1
        except Exception as error:
            raise AssertionError(f"seed {seed}: {error!r}") from error
        else:
            self.accepted += 1
        finally:
            faulthandler.cancel_dump_traceback_later()

    def assert_both_happened(self):
        assert min(self.accepted, self.refused) > 0.01 * (self.accepted + self.refused), vars(self)


def fuzz(count, damage, read):
    """`damage(rng)` writes the files that `read()` opens."""
    outcomes = Outcomes()
    for seed, rng in rounds(count):
        damage(rng)
        with outcomes.of(seed):
            read()
    outcomes.assert_both_happened()


def pick(items, rng):
    return list(items)[rng.integers(len(items))]


def damaged_array(values, rng):
    values = np.array(values).ravel()
    how = rng.integers(6)
    if how == 0 or len(values) == 0:
        return np.resize(values, rng.integers(len(values) + 3))
    at = rng.integers(len(values), size=rng.choice([1, 1, 3, len(values)]))
    if how == 1:
        values[at] = rng.permutation(values)[: len(at)] if len(at) <= len(values) else values[0]
    elif values.dtype.kind == "f":
        with np.errstate(all="ignore"):
            values[at] = rng.choice(AWKWARD_REALS) * (values[at] if how > 3 else 1)
    else:
        values[at] = (
            values[at] + 1
            if how > 3
            else np.array(rng.choice(AWKWARD_INTEGERS)).astype(values.dtype)
        )
    return values


def damaged_bytes(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        at, how = rng.integers(max(len(data), 1)), rng.integers(8)
        if how == 0:
            del data[at:]
        elif how == 1:
            del data[at : at + rng.integers(1, 30)]
        elif how == 2:
            data[at:at] = data[rng.integers(at + 1) : at][:200]
        elif how == 3:
            data[at // 4 * 4 : at // 4 * 4 + 4] = (
                np.array(rng.choice(AWKWARD_INTEGERS)).astype("<i4").tobytes()
            )
        else:
            data[at : at + 1] = rng.bytes(1)
    return bytes(data)


def damaged_message(data, rng):
    """Mostly in its numbers, which CDR aligns to eight bytes after a header of four."""
    if rng.random() < 0.4:
        return damaged_bytes(data, rng)
    at = 4 + 8 * rng.integers((len(data) - 4) // 8)
    return data[:at] + np.float64(rng.choice(AWKWARD_REALS)).tobytes() + data[at + 8 :]


def damaged_text(text, rng):
    """Mostly well-formed, so that the damage gets past the first check."""
    if rng.random() < 0.2:
        return damaged_bytes(text.encode(), rng)
    lines = [line.split(" ") for line in text.splitlines()]
    for _ in range(rng.integers(1, 4)):
        line, how = lines[rng.integers(len(lines))], rng.integers(6)
        if how == 0:
            lines.insert(rng.integers(len(lines)), list(line))
        elif how == 1 and len(lines) > 1:
            lines.remove(line)
        else:
            words = [
                *AWKWARD_REALS,
                *AWKWARD_INTEGERS,
                10**30,
                "",
                "x",
                "\u00b2",
                "1,5",
                "null",
                "[]",
            ]
            at = rng.integers(len(line))
            line[at] = str(words[rng.integers(len(words))]) + "," * line[at].endswith(",")
    return "\n".join(" ".join(line) for line in lines).encode()
