"""The kernel that runs programs. It is compiled once, so a new graph or new weights compile nothing.

A batch goes through it in groups, with a row in each vector lane. A single row uses the lanes for a layer's
outputs instead. Both do the same operations in the same order, so an action does not depend on its batch.
"""

import contextlib
import functools
import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from mavp_gym.agents.graph.program import BLOCK, INSTRUCTION, PANEL, ROWS, Operation, Program
from mavp_gym.compiled.cache import load_kernel
from mavp_gym.compiled.jit import Array, Intrinsic, Kernel
from mavp_gym.compiled.processor import VECTOR_BYTES, aligned_zeros

LANES = VECTOR_BYTES // 4
LEAST_GROUP = LANES // 4  # fewer rows are quicker one by one
ACCUMULATORS = (
    16 if LANES == 16 else 8
)  # outputs of a dense layer that a group builds at once; half the registers
REAL, INDEX, LANE = ir.FloatType(), ir.IntType(64), ir.IntType(32)
# tanh as x P(x^2) / Q(x^2), by Lambert's continued fraction. The C library's would take a call for each lane.
TANH_LIMIT, TANH_TERMS = 9.0, 15


class _Code:
    """Emits the instructions' loops, for a memory that has `lanes` numbers at each address."""

    def __init__(self, builder: Any, lanes: int, memory: Any) -> None:
        self.builder, self.lanes, self.real = builder, lanes, ir.VectorType(REAL, lanes)
        self.memory = builder.bitcast(memory, self.real.as_pointer())

    def at(self, pointer: Any, offset: Any) -> Any:
        return self.builder.gep(pointer, [INDEX(offset) if isinstance(offset, int) else offset])

    def variable(self, value: Any) -> Any:
        return cgutils.alloca_once_value(self.builder, value)

    @contextlib.contextmanager
    def loop(self, count: Any, step: int = 1) -> Iterator[Any]:
        with cgutils.for_range_slice(self.builder, INDEX(0), count, INDEX(step)) as (index, _):
            yield index

    def take(self, cursor: Any, kind: Any = None, count: int = 1) -> Any:
        """What a pointer variable points to, as one `kind`. It then moves on by `count`."""
        pointer = self.builder.load(cursor)
        self.builder.store(self.at(pointer, count), cursor)
        return self.builder.load(
            self.builder.bitcast(pointer, kind.as_pointer()) if kind else pointer, align=4
        )

    def operand(self, indices: Any) -> Any:
        return self.builder.load(self.at(self.memory, self.take(indices)), align=4)

    def write(self, value: Any, address: Any) -> None:
        place = self.builder.bitcast(self.at(self.memory, address), value.type.as_pointer())
        self.builder.store(value, place, align=4)

    def spread(self, number: Any, kind: Any) -> Any:
        first = self.builder.insert_element(kind(ir.Undefined), number, LANE(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(LANE, kind.count)(None))

    def call(self, name: str, *operands: Any) -> Any:
        kind = operands[0].type
        signature = ir.FunctionType(kind, [kind] * len(operands))
        function = cgutils.get_or_insert_function(
            self.builder.module, signature, f"llvm.{name}.v{kind.count}f32"
        )
        return self.builder.call(function, operands)

    def number(self, value: float) -> Any:
        return self.real([REAL(value)] * self.lanes)

    def clip(self, x: Any, low: Any, high: Any) -> Any:
        """NaN stays NaN, here and in every other operation, so that a damaged policy is noticed."""
        x = self.builder.select(self.builder.fcmp_ordered("<", x, low), low, x)
        return self.builder.select(self.builder.fcmp_ordered(">", x, high), high, x)

    def tanh(self, x: Any) -> Any:
        above, below = np.zeros(1), np.ones(1)
        for odd in range(2 * TANH_TERMS - 1, 0, -2):
            above, below = below, np.array(np.polyadd(odd * below, np.r_[above, 0]))
        x = self.clip(x, self.number(-TANH_LIMIT), self.number(TANH_LIMIT))
        square, sides = self.builder.fmul(x, x), []
        for side in (above, below):
            terms = map(self.number, (side / below[-1]).tolist())
            sides.append(
                functools.reduce(lambda total, term: self.call("fmuladd", total, square, term), terms)
            )
        return self.clip(
            self.builder.fdiv(self.builder.fmul(x, sides[0]), sides[1]), *map(self.number, (-1, 1))
        )

    def operate(self, operation: Operation, a: Any, b: Any = None, c: Any = None) -> Any:
        builder, zero = self.builder, self.number(0)

        def extreme(order: str) -> Any:
            chosen = builder.or_(builder.fcmp_ordered(order, b, a), builder.fcmp_unordered("uno", b, b))
            return builder.select(chosen, b, a)

        return {
            Operation.ADD: lambda: builder.fadd(a, b),
            Operation.SUBTRACT: lambda: builder.fsub(a, b),
            Operation.MULTIPLY: lambda: builder.fmul(a, b),
            Operation.DIVIDE: lambda: builder.fdiv(a, b),
            Operation.MINIMUM: lambda: extreme("<"),
            Operation.MAXIMUM: lambda: extreme(">"),
            Operation.LESS: lambda: builder.select(builder.fcmp_ordered("<", a, b), self.number(1), zero),
            Operation.RELU: lambda: builder.select(builder.fcmp_ordered("<", a, zero), zero, a),
            Operation.ABSOLUTE: lambda: self.call("fabs", a),
            Operation.SQRT: lambda: self.call("sqrt", a),
            Operation.EXP: lambda: self.call("exp", a),
            Operation.LOG: lambda: self.call("log", a),
            Operation.TANH: lambda: self.tanh(a),
            Operation.CLIP: lambda: self.clip(a, b, c),
            Operation.WHERE: lambda: builder.select(builder.fcmp_unordered("!=", a, zero), b, c),
        }[operation]()

    def elementwise(self, operation: Operation, target: Any, count: Any, indices: Any) -> None:
        cursor = self.variable(indices)
        with self.loop(count) as i:
            operands = [self.operand(cursor) for _ in range(operation.arity)]
            self.write(self.operate(operation, *operands), self.builder.add(target, i))

    def sparse(self, target: Any, count: Any, indices: Any, weights: Any) -> None:
        builder, indices, weights = self.builder, self.variable(indices), self.variable(weights)
        with self.loop(count) as i:
            total = self.variable(self.spread(self.take(weights), self.real))
            with self.loop(builder.sext(self.take(indices), INDEX)):
                weight = self.spread(self.take(weights), self.real)
                builder.store(self.call("fmuladd", self.operand(indices), weight, builder.load(total)), total)
            self.write(builder.load(total), builder.add(target, i))

    def dense(self, target: Any, count: Any, depth: Any, indices: Any, weights: Any) -> None:
        builder, alone = self.builder, self.lanes == 1
        kind = ir.VectorType(REAL, PANEL) if alone else self.real

        def next_weights(cursor: Any) -> list[Any]:
            if alone:
                return [self.take(cursor, kind, PANEL)]
            steps = [1] * (ACCUMULATORS - 1) + [PANEL - ACCUMULATORS + 1]
            return [self.spread(self.take(cursor, count=step), kind) for step in steps]

        with self.loop(count, PANEL if alone else ACCUMULATORS) as first:
            panel = builder.mul(builder.and_(first, INDEX(-PANEL)), depth)
            cursor, inputs = (
                self.variable(self.at(weights, builder.add(panel, first))),
                self.variable(indices),
            )
            totals = [self.variable(bias) for bias in next_weights(cursor)]
            with self.loop(depth):
                x = self.operand(inputs)
                x = self.spread(builder.extract_element(x, LANE(0)), kind) if alone else x
                for total, weight in zip(totals, next_weights(cursor), strict=True):
                    builder.store(self.call("fmuladd", x, weight, builder.load(total)), total)
            for j, total in enumerate(totals):
                self.write(builder.load(total), builder.add(builder.add(target, first), INDEX(j)))

    def product(self, target: Any, count: Any, depth: Any, indices: Any) -> None:
        builder, alone = self.builder, self.lanes == 1
        kind, columns = (ir.VectorType(REAL, BLOCK), 1) if alone else (self.real, ACCUMULATORS // ROWS)
        start, width = self.variable(indices), builder.udiv(count, INDEX(ROWS))
        matrix = self.at(self.memory, self.take(start))
        with self.loop(width, BLOCK if alone else columns) as first:
            inputs = self.variable(builder.load(start))
            totals = [[self.variable(kind(None)) for _ in range(columns)] for _ in range(ROWS)]
            with self.loop(depth) as k:
                row = builder.bitcast(
                    self.at(matrix, builder.add(builder.mul(k, width), first)), kind.as_pointer()
                )
                factors = [builder.load(self.at(row, j), align=4) for j in range(columns)]
                for sums in totals:
                    x = self.operand(inputs)
                    x = self.spread(builder.extract_element(x, LANE(0)), kind) if alone else x
                    for total, y in zip(sums, factors, strict=True):
                        builder.store(self.call("fmuladd", x, y, builder.load(total)), total)
            for i, sums in enumerate(totals):
                place = builder.add(builder.add(target, first), builder.mul(INDEX(i), width))
                for j, total in enumerate(sums):
                    self.write(builder.load(total), builder.add(place, INDEX(j)))


def _executor(lanes: int) -> Kernel:
    """A kernel function `f(instructions, indices, weights, memory)`."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table, *arrays = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, values, strict=True)
        )
        all_indices, all_weights, memory = (array.data for array in arrays)
        code = _Code(builder, lanes, memory)
        cursor = code.variable(builder.bitcast(table.data, INDEX.as_pointer()))
        with code.loop(table.nitems):
            chosen, target, count, depth, indices, weights = (
                code.take(cursor) for _ in INSTRUCTION.names or ()
            )
            indices, weights = code.at(all_indices, indices), code.at(all_weights, weights)
            done = builder.append_basic_block()
            switch = builder.switch(chosen, done)
            for operation in Operation:
                switch.add_case(INDEX(operation.value), block := builder.append_basic_block())
                builder.position_at_end(block)
                if operation == Operation.DENSE:
                    code.dense(target, count, depth, indices, weights)
                elif operation == Operation.PRODUCT:
                    code.product(target, count, depth, indices)
                elif operation == Operation.SPARSE:
                    code.sparse(target, count, indices, weights)
                else:
                    code.elementwise(operation, target, count, indices)
                builder.branch(done)
            builder.position_at_end(done)
        return context.get_dummy_value()

    def execute(typing_context: Any, instructions: Any, indices: Any, weights: Any, memory: Any) -> Any:
        return types.void(instructions, indices, weights, memory), codegen

    sources = [Path(__file__).with_name(name).read_bytes() for name in ("interpreter.py", "program.py")]
    return Intrinsic(execute, NotImplemented, hashlib.sha256(repr((sources, lanes)).encode()).hexdigest())


@functools.cache
def _kernel(lanes: int) -> Kernel:
    execute = _executor(lanes)

    def run(
        instructions: Array,
        indices: Array,
        weights: Array,
        outputs: Array,
        memory: Array,
        inputs: Array,
        results: Array,
    ) -> bool:
        """`inputs` and `results` are flat, one row after another. Returns whether the inputs are finite."""
        rows, finite = len(results) // len(outputs), True
        width = len(inputs) // rows
        for first in range(0, rows, lanes):
            count = min(lanes, rows - first)
            for lane in range(count):
                for i in range(width):
                    value = inputs[(first + lane) * width + i]
                    memory[i * lanes + lane] = value
                    finite &= abs(value) < np.inf
            execute(instructions, indices, weights, memory)
            for lane in range(count):
                for i in range(len(outputs)):
                    results[(first + lane) * len(outputs) + i] = memory[outputs[i] * lanes + lane]
        return finite

    numbers, addresses = np.zeros(1, np.float32), np.zeros(1, np.int32)
    examples = np.zeros(1, INSTRUCTION), addresses, numbers, addresses, numbers, numbers, numbers
    return load_kernel("the policy interpreter", run, *examples)


class Interpreter:
    """Runs one program. Threads may share it."""

    def __init__(self, program: Program) -> None:
        self._program, self._input_shape, self._n_outputs = program, (program.n_inputs,), len(program.outputs)
        weights = aligned_zeros(len(program.weights), np.float32)
        weights[:] = program.weights
        arguments = program.instructions, program.indices, weights, program.outputs
        self._kernels = {lanes: functools.partial(_kernel(lanes), *arguments) for lanes in (1, LANES)}
        self._unused: dict[int, list[Array]] = {1: [], LANES: []}  # memories that no call is working in

    def _new_memory(self, lanes: int) -> Array:
        size, constants = self._program.size, self._program.constants
        memory = aligned_zeros(size * lanes, np.float32)
        memory[(size - len(constants)) * lanes :] = constants.repeat(lanes)
        return memory

    def run(self, inputs: Array) -> tuple[Array, bool]:
        """The outputs for one row of inputs or a batch of them, and whether the inputs are all finite."""
        shape = inputs.shape
        if shape[-1:] != self._input_shape or len(shape) > 2 or not inputs.size:
            raise ValueError(
                f"The graph takes rows of {self._input_shape[0]} numbers, and not the shape {shape}."
            )
        results, rows = np.empty((*shape[:-1], self._n_outputs), np.float32), inputs.size // shape[-1]
        if rows < LEAST_GROUP:
            return results, self._run(1, inputs, results)
        grouped = rows if rows % LANES >= LEAST_GROUP else rows - rows % LANES
        finite = self._run(LANES, inputs[:grouped], results[:grouped])
        return results, (grouped == rows or self._run(1, inputs[grouped:], results[grouped:])) and finite

    def _run(self, lanes: int, inputs: Array, results: Array) -> bool:
        unused = self._unused[lanes]
        try:
            memory = unused.pop()
        except IndexError:
            memory = self._new_memory(lanes)
        finite = self._kernels[lanes](memory, inputs.flatten(), results.ravel())
        unused.append(memory)
        return finite
