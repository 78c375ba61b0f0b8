"""One CasADi function on many blocks of LANES columns, at the processor's full rate.

An integration step is a long chain of operations that wait for each other, and a processor looks too short a way ahead
to begin the next block meanwhile. So the function is cut into stages, and each stage runs on several blocks before the
next begins (loop fission). A column's result is the same, bit for bit, in any lane of any block.
"""

import functools
import itertools
from dataclasses import dataclass

import casadi as ca
import numpy as np

from mavp_gym.compiled.backend.instructions import (
    DOUBLE,
    INDEX,
    Builder,
    Value,
    address,
    call_outlined,
    repeat,
    reserve_stack,
    vector_of,
)
from mavp_gym.compiled.backend.intrinsics import Argument
from mavp_gym.compiled.columns import ExactBuilder
from mavp_gym.compiled.fingerprints import fingerprint
from mavp_gym.compiled.jit import Kernel, compiled_as
from mavp_gym.compiled.operations import LANES, operate, replay
from mavp_gym.compiled.processor import WIDTH
from mavp_gym.compiled.uncompiled import as_numbers

MOST_BLOCKS = 4  # in one call. More would crowd the working space out of the fastest cache.
STAGE_CYCLES = 48, 96  # the least and the most that a stage's longest chain takes
# Cycles until an operation's result is ready. A product takes none, so that it is fused into the sum that follows.
LATENCIES = {ca.OP_MUL: 0, ca.OP_SQ: 0, ca.OP_NEG: 0, ca.OP_INV: 16, ca.OP_SQRT: 24, ca.OP_TAN: 64}
USUAL_LATENCY = 4
VECTOR = vector_of(WIDTH)
SELECT = (
    -1
)  # an operation that CasADi lacks: of three operands, the second if the first is true, or else the third
BLOCK, COMMON = range(2)  # the function's inputs


@dataclass(eq=False)
class _Node:
    """One value of the function. Each is worked out as late as it can be, so that few are kept for a later stage."""

    op: int
    operands: tuple["_Node", ...] = ()
    constant: float = 0.0
    source: tuple[int, int] = (BLOCK, 0)  # of an input: which one, and its row
    lead: int = 0  # cycles before the function's end by which it must be ready


def translate_stages(name: str, block: ca.SX, common: ca.SX, result: ca.SX) -> Kernel:
    """A kernel function `f(blocks, count, common)`, which updates the first `count` blocks in place.

    Args:
        name: What profiles call it.
        block: Symbols for one column of a block. `blocks` is a contiguous array of matrices with these rows and LANES
            columns. `count` is at most MOST_BLOCKS.
        common: Symbols for one column of a matrix that serves all the blocks.
        result: The expressions that replace the first rows of a block.
    """
    function = ca.Function(name, [block, common], [ca.densify(result)], {"cse": True})

    def emit(builder: Builder, blocks: Value, count: Value, matrix: Value) -> None:
        _emit(builder, function, (blocks, matrix), count)

    def call(builder: Builder, blocks: Argument, count: Argument, matrix: Argument) -> None:
        values = [blocks.as_pointer(), count.as_index(), matrix.as_pointer()]
        call_outlined(builder, f"{name}_{fingerprint(emit)[:16]}", emit, values, noinline=True)

    return compiled_as(call)(functools.partial(_evaluate, function))


def split_off(expression: ca.SX, steady: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
    """Take out the terms that depend on the `steady` symbols alone, so that they can be worked out once.

    Returns:
        The `expression` with a symbol for each of those terms, a column of the symbols, and one of the terms.
    """
    rest, symbols, terms = ca.extract_parametric(ca.cse(expression), steady)
    plain = [symbol for symbol in ca.vertsplit(steady) if ca.depends_on(rest, symbol)]
    return rest, ca.vertcat(*symbols, *plain), ca.vertcat(*terms, *plain)


def _evaluate(function: ca.Function, blocks: np.ndarray, count: int, common: np.ndarray) -> None:
    for block in as_numbers(blocks).reshape(-1, function.numel_in(BLOCK), LANES)[:count]:
        block[: function.numel_out()] = function.map(LANES)(block, np.asarray(common)).full()


def _as_choice(first: _Node, second: _Node) -> tuple[_Node, ...]:
    """CasADi's `if_else` is a sum of two terms. If these are such, its three arguments."""
    if first.op == second.op == ca.OP_IF_ELSE_ZERO:
        condition, opposite = first.operands[0], second.operands[0]
        if opposite.op == ca.OP_NOT and opposite.operands[0] is condition:
            return condition, first.operands[1], second.operands[1]
    return ()


def _apply(builder: Builder, op: int, *operands: Value) -> Value:
    if op == SELECT:
        return builder.select(builder.fcmp_ordered("!=", operands[0], VECTOR(0.0)), *operands[1:])
    return operate(builder, op, *operands)


def _trace(function: ca.Function) -> tuple[list[_Node], list[_Node]]:
    """The operations in order, and the value of each row of the result."""
    operations: list[_Node] = []

    @functools.cache
    def apply(op: int, *operands: _Node) -> _Node:
        if op == ca.OP_DIV:  # all stages share one reciprocal
            return apply(ca.OP_MUL, operands[0], apply(ca.OP_INV, operands[1]))
        if op == ca.OP_TWICE:  # a product is fused into the sum that follows
            return apply(ca.OP_MUL, _Node(ca.OP_CONST, constant=2.0), *operands)
        if op == ca.OP_ADD and (choice := _as_choice(*operands) or _as_choice(*reversed(operands))):
            return apply(SELECT, *choice)
        operations.append(_Node(op, operands))
        return operations[-1]

    values = replay(
        function,
        lambda number: _Node(ca.OP_CONST, constant=number),
        lambda argument, row: _Node(ca.OP_INPUT, source=(argument, row)),
        apply,
    )
    results = {row: node for _, row, node in values}
    needed = set(results.values())
    for node in reversed(operations):
        for operand in node.operands if node in needed else ():
            needed.add(operand)
            operand.lead = max(operand.lead, node.lead + LATENCIES.get(node.op, USUAL_LATENCY))
    return [node for node in operations if node in needed], [results[row] for row in sorted(results)]


def _last_readers(operations: list[_Node], results: list[_Node]) -> dict[_Node, int]:
    """For each operation, the `lead` of the last one that reads it."""
    last = {node: node.lead for node in operations} | dict.fromkeys(results, 0)
    for node in operations:
        for operand in node.operands:
            last[operand] = min(last.get(operand, node.lead), node.lead)
    return last


def _cut(operations: list[_Node], last_read: dict[_Node, int]) -> list[list[_Node]]:
    """The stages in order. Each cut is where the fewest values of the stage before it must be stored."""
    least, most = STAGE_CYCLES
    stages = []
    while operations:
        top = max(node.lead for node in operations)
        cuts = range(max(top - most, 0), max(top - least, 0) + 1)
        cut = min(cuts, key=lambda cut: sum(node.lead >= cut > last_read[node] for node in operations))
        stages.append([node for node in operations if node.lead >= cut])
        operations = [node for node in operations if node.lead < cut]
    return stages


def _assign_slots(stages: list[list[_Node]], last_read: dict[_Node, int]) -> dict[_Node, int]:
    """A row of the working space for each value that a later stage reads. Rows are used again once they are free."""
    slots: dict[_Node, int] = {}
    for stage in stages:
        end = min(node.lead for node in stage)
        taken = {slot for node, slot in slots.items() if last_read[node] < end}
        free = (slot for slot in itertools.count() if slot not in taken)
        slots |= {node: next(free) for node in stage if last_read[node] < end}
    return slots


def _emit(outer: Builder, function: ca.Function, inputs: tuple[Value, Value], count: Value) -> None:
    operations, results = _trace(function)
    last_read = _last_readers(operations, results)
    stages = _cut(operations, last_read)
    slots = _assign_slots(stages, last_read)
    n_slots = max(slots.values(), default=0) + 1
    space = reserve_stack(outer, 8 * MOST_BLOCKS * n_slots * LANES, zeroed=False)
    space = outer.bitcast(space, DOUBLE.as_pointer())
    builder = ExactBuilder(outer.block)
    per_block = INDEX(LANES // WIDTH)  # vectors

    def top_of(data: Value, rows: int, vector: Value) -> Value:
        """The address of a vector's columns, among blocks of these many rows."""
        block = builder.mul(builder.udiv(vector, per_block), INDEX(rows * LANES))
        column = builder.mul(builder.urem(vector, per_block), INDEX(WIDTH))
        return address(builder, data, builder.add(block, column))

    def emit_stage(stage: list[_Node], vector: Value) -> None:
        tops = top_of(inputs[BLOCK], function.numel_in(BLOCK), vector), top_of(inputs[COMMON], 0, vector)
        kept = top_of(space, n_slots, vector)
        values: dict[_Node, Value] = {}

        def value_of(node: _Node) -> Value:
            if node in values:
                return values[node]
            if node.op == ca.OP_CONST:
                return VECTOR(node.constant)
            top, row = (kept, slots[node]) if node.operands else (tops[node.source[0]], node.source[1])
            return builder.load(address(builder, top, row * LANES, VECTOR), align=8)

        for node in stage:
            values[node] = _apply(builder, node.op, *map(value_of, node.operands))
        # Values are stored last, since they overwrite what this stage reads.
        if stage is stages[-1]:
            stores = [(tops[BLOCK], row, value_of(node)) for row, node in enumerate(results)]
        else:
            stores = [(kept, slots[node], values[node]) for node in stage if node in slots]
        for top, row, value in stores:
            builder.store(value, address(builder, top, row * LANES, VECTOR), align=8)

    for stage in stages:
        with repeat(builder, builder.mul(count, per_block)) as vector:
            emit_stage(stage, vector)
    outer.position_at_end(builder.block)
