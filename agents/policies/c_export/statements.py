"""A listing as C: a loop over `i` for each step, on the work array `w`, and the constant tables that they read."""

import math
import re

import numpy as np

from mavp_gym.agents.policies.c_export.listing import Listing
from mavp_gym.agents.policies.c_export.steps import Affine, Elementwise, Product

# A dense weight is an integer of 24 bits, times a power of two for each input. That is a quarter less flash than
# floats, at nearly their precision. 16 bits would miss the policy file's actions by more than 1e-4.
WEIGHT_BYTES = 3
WEIGHT_ZERO = 2**23
LEAST_EXPONENT = -100
SPARSE_BYTES = 6  # of a nonzero weight and its column
TYPE_BYTES = {"uint8_t": 1, "uint16_t": 2, "int32_t": 4, "uint32_t": 4, "float": 4}
MOST_STRIDES = 4  # in one formula for an index


def literal(value: float) -> str:
    """The shortest text that gives this float32."""
    if math.isfinite(value):
        return f"{np.float32(value)!s}f"
    if math.isnan(value):
        return "NAN"
    return "INFINITY" if value > 0 else "-INFINITY"


def initializer(values: np.ndarray) -> str:
    words = map(literal if values.dtype.kind == "f" else str, values.ravel().tolist())
    lines = re.findall(r"\S.{0,104},", ", ".join(words) + ",")  # textwrap is too slow for a million numbers
    return "\n".join(f"    {line}" for line in lines)


class Statements:
    """`body` runs once the observation and the memory are at `w + first_input`.

    The expressions `action` and `memory` then give entry `i` of the results. A table is a type, a name and values.
    """

    def __init__(self, listing: Listing, memory_size: int) -> None:
        self._listing = listing
        self._names: dict[tuple[str, bytes], str] = {}  # of the tables, by their type and content
        self.tables: list[tuple[str, str, np.ndarray]] = []
        self.body: list[str] = []
        self.first_input = int(listing.places[0])
        self.work_size = int(listing.places.max()) + 1
        self.memory_size = memory_size
        self.observation_size = len(listing.inputs) - memory_size
        self.action_size = len(listing.outputs) - memory_size
        if len(listing.loaded):
            self._assign(listing.loaded, self._read(listing.loaded))
        for step in listing.steps:
            if isinstance(step, Elementwise):
                self._assign(step.result, step.operation.value.format(*map(self._read, step.operands)))
            elif isinstance(step, Product):
                self._multiply_results(step)
            else:
                self._multiply(step)
        self.action = self._read(listing.outputs[: self.action_size])
        self.memory = self._read(listing.outputs[self.action_size :]) if memory_size else None

    @property
    def table_bytes(self) -> int:
        return sum(TYPE_BYTES[kind] * values.size for kind, _, values in self.tables)

    def _read(self, addresses: np.ndarray) -> str:
        """An expression for the number at `addresses[i]`."""
        if (addresses >= 0).any():
            return f"w[{self._index(self._listing.places[addresses])}]"
        return self._values(self._listing.constants[addresses])

    def _assign(self, addresses: np.ndarray, value: str) -> None:
        self._loop(len(addresses), f"w[{self._index(self._listing.places[addresses])}] = {value}")

    def _loop(self, count: int, statement: str) -> None:
        self.body.append(f"for (i = 0; i < {count}; i++) {statement};")

    def _multiply(self, step: Affine) -> None:
        """Each input adds its multiple of a row of the matrix to the bias."""
        (inputs,) = step.operands
        depth, width = step.matrix.shape
        self._assign(step.result, self._values(np.resize(step.bias, len(step.result))))
        if not depth:
            return
        samples, rows = np.divmod(np.arange(len(inputs)), depth)
        sums = f"&w[{self._index(self._listing.places[step.result[samples * width]])}]"
        sparse_bytes = SPARSE_BYTES * np.count_nonzero(step.matrix)
        if 0 < sparse_bytes < WEIGHT_BYTES * step.matrix.size and width <= 2**16:
            call = self._add_sparse(sums, self._read(inputs), step.matrix, rows)
        else:
            call = self._add_dense(sums, self._read(inputs), step.matrix, rows)
        self._loop(len(inputs), call)

    def _add_sparse(self, sums: str, factor: str, matrix: np.ndarray, rows: np.ndarray) -> str:
        """A call that adds `factor` times row `rows[i]` of the matrix to `sums`."""
        starts = self._table("starts", np.r_[0, np.count_nonzero(matrix, axis=1).cumsum()], "uint32_t")
        columns = self._table("columns", np.nonzero(matrix)[1], "uint16_t")
        weights = self._table("weights", matrix[matrix != 0], "float")
        return f"add_sparse({sums}, {factor}, &{starts}[{self._index(rows)}], {columns}, {weights})"

    def _add_dense(self, sums: str, factor: str, matrix: np.ndarray, rows: np.ndarray) -> str:
        width = matrix.shape[1]
        packed, row_scales = _pack(matrix)
        weights = self._table("weights", packed, "uint8_t")
        scales = self._table("scales", row_scales, "float")
        row = f"&{weights}[{self._index(WEIGHT_BYTES * width * rows)}]"
        return f"add_dense({sums}, {factor} * {scales}[{self._index(rows)}], {row}, {width})"

    def _multiply_results(self, step: Product) -> None:
        """One loop runs over the rows of the left matrix, its columns, and the columns of the right one."""
        left, right = step.operands
        height = len(left) // step.depth
        width = len(right) // step.depth
        sums, lefts, rights = np.broadcast_arrays(
            step.result.reshape(height, 1, width),
            left.reshape(height, step.depth, 1),
            right.reshape(1, step.depth, width),
        )
        self._assign(step.result, "0.0f")
        product = f"{self._read(lefts.ravel())} * {self._read(rights.ravel())}"
        self._loop(sums.size, f"{self._read(sums.ravel())} += {product}")

    def _values(self, values: np.ndarray) -> str:
        """An expression for `values[i]`. Repeats are stored once, if a formula finds them."""
        _, firsts, which = np.unique(values.view(np.int32), return_index=True, return_inverse=True)
        if len(firsts) == 1:
            return literal(values[0])
        kept = np.sort(firsts)
        order = np.searchsorted(kept, firsts[which])
        if len(_strides(order)[1]) == len(values):
            return f"{self._table('constants', values, 'float')}[i]"
        return f"{self._table('constants', values[kept], 'float')}[{self._index(order)}]"

    def _index(self, indices: np.ndarray) -> str:
        """An expression for `indices[i]`."""
        terms, rest, counter = _strides(indices)
        if len(rest) > 1:
            kind = "uint16_t" if rest.max() < 2**16 else "int32_t"
            terms.append(f"{self._table('indices', rest, kind)}[{counter}]")
        elif rest[0] or not terms:
            terms.append(str(rest[0]))
        return " + ".join(reversed(terms)).replace("+ -", "- ")

    def _table(self, role: str, values: np.ndarray, kind: str) -> str:
        if (key := (kind, values.tobytes())) not in self._names:
            self._names[key] = f"{role}_{len(self.tables)}"
            self.tables.append((kind, self._names[key], values))
        return self._names[key]


def _strides(indices: np.ndarray) -> tuple[list[str], np.ndarray, str]:
    """Slices, transposes and broadcasts give indices that are a sum of strides times the digits of `i`.

    This returns such terms, the table that is left to add to them, and the expression that indexes that table.
    """
    terms: list[str] = []
    unit = 1  # the values of `i` for each entry of the table that is left
    counter = "i"
    while len(indices) > 1 and len(terms) < MOST_STRIDES:
        stride = int(indices[1] - indices[0])
        # The runs must begin wherever the stride is broken.
        run = math.gcd(len(indices), *(np.flatnonzero(np.diff(indices) != stride) + 1).tolist())
        if run == 1:
            break
        digit = counter if run == len(indices) else f"{counter} % {run}"
        if stride == 1:
            terms.append(digit)
        elif stride:
            terms.append(f"{stride} * i" if digit == "i" else f"{stride} * ({digit})")
        indices = indices[::run]
        unit *= run
        counter = f"i / {unit}"
    return terms, indices, counter


def _pack(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights' bytes, least significant first and offset by `WEIGHT_ZERO`, and each row's scale."""
    exponents = np.frexp(np.abs(matrix).max(axis=1))[1].clip(min=LEAST_EXPONENT)
    scales = 2.0**exponents / WEIGHT_ZERO
    integers = np.rint(matrix / scales[:, None]).clip(max=WEIGHT_ZERO - 1) + WEIGHT_ZERO
    packed = integers.astype("<u4", order="C").view(np.uint8).reshape(-1, 4)[:, :WEIGHT_BYTES]
    return packed.ravel(), scales.astype(np.float32)
