"""Short LLVM instructions for the statements that kernels are mostly made of: fields, indices, sums, calls and loops.

numba passes every array and loop through a structure on the stack, which LLVM then has to take apart again. These
forms do the same arithmetic with a third of the instructions. All other statements keep numba's.
"""

import collections
import functools
import operator
from collections.abc import Sequence

from llvmlite import ir as llvm
from numba.core import analysis, cgutils, ir, lowering, types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.np.arrayobj import load_item, store_item

from mavp_gym.compiled.backend.inference import is_min_or_max, is_number, resolve_call
from mavp_gym.compiled.backend.instructions import INDEX, Builder, Type, Value, variable

ITEMSIZE, DATA, SHAPE = range(3, 6)  # the places of these members in numba's structure for an array


class _FoldingBuilder(Builder):
    def extract_value(self, agg: Value, idx: int | Sequence[int], name: str = "") -> Value:
        """Without an instruction, if it is known what was put there."""
        place, *inner = [idx] if isinstance(idx, int) else idx
        source = agg
        while not inner and isinstance(source, llvm.InsertValue) and len(source.indices) == 1:
            if source.indices[0] == place:
                return source.value
            source = source.aggregate
        if not inner and isinstance(source, llvm.Constant) and isinstance(source.constant, list | tuple):
            return source.constant[place]
        return super().extract_value(agg, idx, name)


class ShortLower(lowering.Lower):
    """The methods with numba's names replace numba's. The others return None for what they leave to it."""

    builder: Builder

    def _find_singly_assigned_variable(self) -> None:
        """Those that need no place on the stack, because their one assignment comes before every use."""
        assigned = collections.defaultdict(list)
        for label, block in self.blocks.items():
            for statement in block.find_insts(ir.Assign):
                assigned[statement.target.name].append(label)
        names = {name for name, labels in assigned.items() if len(labels) == 1}
        dominators = analysis.compute_cfg_from_blocks(self.blocks).dominators()
        for label, used in analysis.compute_use_defs(self.blocks).usemap.items():
            earlier = {each for each in dominators.get(label, ()) if each < label}
            names -= {name for name in used & names if assigned[name][0] not in earlier}
        self._singly_assigned_vars = names
        self._blk_local_varmap: dict[str, Value] = {}

    def pre_lower(self) -> None:
        self.builder = _FoldingBuilder(self.builder.block)
        super().pre_lower()

    def lower_assign(self, ty: types.Type, inst: ir.Assign) -> Value:
        if isinstance(ty, types.Dispatcher):  # the type says which function it is
            return self.context.get_constant_null(ty)
        return super().lower_assign(ty, inst)

    def storevar(self, value: Value, name: str, argidx: int | None = None) -> None:
        if name in self.varmap and value.type == self.varmap[name].type.pointee:
            self.builder.store(value, self.varmap[name])  # without loading the old value to release it
        else:
            super().storevar(value, name, argidx)

    def lower_inst(self, inst: ir.Inst) -> None:
        if isinstance(inst, ir.StaticSetItem) and isinstance(self.typeof(inst.target.name), types.Array):
            self.lower_setitem(inst.target, inst.index_var, inst.value, self.fndesc.calltypes[inst])
        else:
            super().lower_inst(inst)

    def lower_setitem(
        self, target_var: ir.Var, index_var: ir.Var, value_var: ir.Var, signature: Signature
    ) -> None:
        kind = self.typeof(target_var.name)
        indices = self._indices(target_var, index_var)
        if indices is None or len(indices) < kind.ndim or not is_number(kind.dtype):
            super().lower_setitem(target_var, index_var, value_var, signature)
            return
        value = self._convert(self._read(value_var, signature.args[2]), signature.args[2], kind.dtype)
        store_item(self.context, self.builder, kind, value, self._locate(target_var, indices))

    def lower_expr(self, resty: types.Type, expr: ir.Expr) -> Value:
        short = {
            "getattr": self._field,
            "getitem": self._item,
            "static_getitem": self._item,
            "binop": self._arithmetic,
            "inplace_binop": self._arithmetic,
            "call": self._call,
            "getiter": self._begin_range,
            "iternext": self._next_in_range,
            "pair_first": self._half_of_pair,
            "pair_second": self._half_of_pair,
        }
        result = short[expr.op](expr) if expr.op in short else None
        return super().lower_expr(resty, expr) if result is None else self._convert(*result, resty)

    # Arrays and records

    def _field(self, expr: ir.Expr) -> tuple[Value, types.Type] | None:
        record = self.typeof(expr.value.name)
        if not (isinstance(record, types.Record) and record.aligned and expr.attr in record.fields):
            return None
        kind = record.typeof(expr.attr)
        is_array = isinstance(kind, types.NestedArray)
        stored = self.context.get_data_type(kind.dtype if is_array else kind)
        place = cgutils.get_record_member(
            self.builder, self.loadvar(expr.value.name), record.offset(expr.attr), stored
        )
        if is_array:
            return self._array(kind, place, [*map(INDEX, kind.shape)]), kind
        return self.context.unpack_value(self.builder, kind, place), kind

    def _item(self, expr: ir.Expr) -> tuple[Value, types.Type] | None:
        indices = self._indices(expr.value, expr.index if expr.op == "getitem" else expr.index_var)
        if indices is None:
            return None
        kind = self.typeof(expr.value.name)
        place = self._locate(expr.value, indices)
        if len(indices) == kind.ndim:
            return load_item(self.context, self.builder, kind, place), kind.dtype
        part = self.fndesc.calltypes[expr].return_type
        return self._array(part, place, self._shape(expr.value)[len(indices) :]), part

    def _indices(self, array: ir.Var, index: ir.Var | None) -> list[tuple[Value, types.Integer]] | None:
        """If these are integers, the array is contiguous, and NUMBA_BOUNDSCHECK is not set."""
        kind = self.typeof(array.name)
        contiguous = isinstance(kind, types.Array) and kind.layout == "C"
        if not contiguous or index is None or self.context.enable_boundscheck:
            return None
        given = self.typeof(index.name)
        kinds = list(given) if isinstance(given, types.BaseTuple) else [given]
        if not (kinds and all(isinstance(each, types.Integer) for each in kinds)):
            return None
        value = self.loadvar(index.name)
        if not isinstance(given, types.BaseTuple):
            return [(value, given)]
        return [(self.builder.extract_value(value, axis), each) for axis, each in enumerate(kinds)]

    def _locate(self, array: ir.Var, indices: list[tuple[Value, types.Integer]]) -> Value:
        """The address of the first entry with these indices. A negative one counts from the end."""
        builder = self.builder
        shape = self._shape(array)
        offset = None
        for axis, (index, kind) in enumerate(indices):
            place = self._convert(index, types.unliteral(kind), types.intp)
            if kind.signed and not (_is_known(place) and place.constant >= 0):
                place = builder.select(
                    builder.icmp_signed("<", place, INDEX(0)), builder.add(shape[axis], place), place
                )
            term = self._product([place, *shape[axis + 1 :]])
            offset = term if offset is None else builder.add(offset, term)
        return builder.gep(self.builder.extract_value(self.loadvar(array.name), DATA), [offset])

    def _shape(self, array: ir.Var) -> list[Value]:
        kind = self.typeof(array.name)
        if isinstance(kind, types.NestedArray):
            return [*map(INDEX, kind.shape)]
        return cgutils.unpack_tuple(self.builder, self.builder.extract_value(self.loadvar(array.name), SHAPE))

    def _as_records(self, array: Value, kind: types.Array) -> Value:
        """Each row's bytes, as many whole records as they hold."""
        *outer, last = cgutils.unpack_tuple(self.builder, self.builder.extract_value(array, SHAPE))
        row_bytes = self._product([last, self.builder.extract_value(array, ITEMSIZE)])
        count = self.builder.udiv(row_bytes, INDEX(kind.dtype.size))
        data = self.builder.bitcast(
            self.builder.extract_value(array, DATA), self.context.get_value_type(kind.dtype)
        )
        return self._array(kind, data, [*outer, count])

    def _array(self, kind: types.Array, data: Value, shape: list[Value]) -> Value:
        """A contiguous one, which nobody owns."""
        structure = self.context.get_value_type(kind)
        owners = [each(None) for each in structure.elements[:2]]
        itemsize = INDEX(_size_of(self.context, kind.dtype))
        strides = [self._product([itemsize, *shape[axis + 1 :]]) for axis in range(kind.ndim)]
        axes = [self._join(structure.elements[SHAPE], each) for each in (shape, strides)]
        return self._join(structure, [*owners, self._product(shape), itemsize, data, *axes])

    def _product(self, factors: Sequence[Value]) -> Value:
        def multiply(a: Value, b: Value) -> Value:
            return INDEX(a.constant * b.constant) if _is_known(a) and _is_known(b) else self.builder.mul(a, b)

        return functools.reduce(multiply, reversed(factors))

    # Arithmetic and calls

    def _arithmetic(self, expr: ir.Expr) -> tuple[Value, types.Type] | None:
        left = self.typeof(expr.lhs.name)
        right = self.typeof(expr.rhs.name)
        if not (is_number(left) and is_number(right)):
            return None
        function = expr.fn if expr.op == "binop" else expr.immutable_fn
        signature = self.fndesc.calltypes[expr]
        kind = signature.return_type
        if function is not operator.pow:
            operands = map(self._read, (expr.lhs, expr.rhs), signature.args)
            return self._apply(function, signature.args, *operands), kind
        if isinstance(right, types.IntegerLiteral) and right.literal_value > 0:
            return self._power(self._read(expr.lhs, kind), kind, right.literal_value), kind
        return None

    def _power(self, base: Value, kind: types.Type, exponent: int) -> Value:
        """By repeated squaring."""
        multiply = functools.partial(self._apply, operator.mul, (kind, kind))
        squares = [base]
        while len(squares) < exponent.bit_length():
            squares.append(multiply(squares[-1], squares[-1]))
        return functools.reduce(multiply, [each for bit, each in enumerate(squares) if exponent >> bit & 1])

    def _apply(self, function: object, kinds: tuple[types.Type, ...], *operands: Value) -> Value:
        typing_context = self.context.typing_context
        callee = typing_context.resolve_value_type(function)
        signature: Signature = resolve_call(typing_context, callee, kinds)
        arguments = tuple(map(self._convert, operands, kinds, signature.args))
        return self.context.get_function(callee, signature)(self.builder, arguments)

    def _call(self, expr: ir.Expr) -> tuple[Value, types.Type] | None:
        callee = self.typeof(expr.func.name)
        signature = self.fndesc.calltypes[expr]
        kind = signature.return_type
        if isinstance(callee, types.Dispatcher) and not isinstance(kind, types.Optional | types.Phantom):
            return self._call_compiled(callee, signature, expr), kind
        if not isinstance(callee, types.Function | types.BoundFunction) or expr.vararg or expr.kws:
            return None
        if callee.typing_key is range:
            return self._range(expr.args, kind), kind
        if callee.typing_key == "array.view" and kind.layout == "C" and isinstance(kind.dtype, types.Record):
            return self._as_records(self.loadvar(expr.func.name), kind), kind
        if is_min_or_max(callee, signature.args):
            beats = operator.lt if callee.typing_key is min else operator.gt
            return self._best(expr.args, kind, beats), kind
        return None

    def _call_compiled(self, callee: types.Dispatcher, signature: Signature, expr: ir.Expr) -> Value:
        """An exception goes straight on to the caller, since these functions catch none."""
        builder = self.builder
        compiled = callee.dispatcher.overloads[signature.args]
        self.context.add_linking_libs([compiled.library])
        function = self.context.declare_function(self.module, compiled.fndesc)
        values = self.fold_call_args(callee, signature, expr.args, expr.vararg, expr.kws)
        arguments = self.context.get_arg_packer(signature.args).as_arguments(builder, values)
        with builder.goto_entry_block():
            result = builder.alloca(function.args[0].type.pointee)
        exception = self.function.args[1]
        status = builder.call(function, [result, exception, *arguments])
        with builder.if_then(builder.icmp_signed("!=", status, status.type(0)), likely=False):
            builder.ret(status)
        return self.context.get_returned_value(builder, signature.return_type, builder.load(result))

    def _best(self, candidates: list[ir.Var], kind: types.Type, beats: object) -> Value:
        best, *others = (self._read(each, kind) for each in candidates)
        for other in others:
            best = self.builder.select(self._apply(beats, (kind, kind), other, best), other, best)
        return best

    # Loops

    def _range(self, arguments: list[ir.Var], kind: types.RangeType) -> Value:
        number = self.context.get_value_type(kind.dtype)
        members = [self._read(each, kind.dtype) for each in arguments]
        if len(arguments) == 1:
            members.insert(0, number(0))
        if len(arguments) < 3:
            members.append(number(1))
        return self._join(self.context.get_value_type(kind), members)

    def _begin_range(self, expr: ir.Expr) -> tuple[Value, types.Type] | None:
        kind = self.typeof(expr.value.name)
        if not isinstance(kind, types.RangeType):
            return None
        start, stop, step = cgutils.unpack_tuple(self.builder, self.loadvar(expr.value.name))
        if not (_is_known(step) and step.constant == 1):
            return None
        index = variable(self.builder, start)
        count = variable(self.builder, self.builder.sub(stop, start))
        structure = self.context.get_value_type(kind.iterator_type)
        return self._join(structure, [index, stop, step, count]), kind.iterator_type

    def _next_in_range(self, expr: ir.Expr) -> tuple[Value, types.Type] | None:
        if not isinstance(self.typeof(expr.value.name), types.RangeIteratorType):
            return None
        builder = self.builder
        index, _, step, count = cgutils.unpack_tuple(builder, self.loadvar(expr.value.name))
        value = builder.load(index)
        left = builder.load(count)
        builder.store(builder.add(value, step), index)
        builder.store(builder.sub(left, left.type(1), flags=["nsw"]), count)
        valid = builder.icmp_signed(">", left, left.type(0))
        pair = self.fndesc.calltypes[expr].return_type
        return self._join(self.context.get_value_type(pair), [value, valid]), pair

    def _half_of_pair(self, expr: ir.Expr) -> tuple[Value, types.Type]:
        pair = self.typeof(expr.value.name)
        if expr.op == "pair_first":
            return self.builder.extract_value(self.loadvar(expr.value.name), 0), pair.first_type
        return self.builder.extract_value(self.loadvar(expr.value.name), 1), pair.second_type

    # Values

    def _read(self, variable: ir.Var, kind: types.Type) -> Value:
        return self._convert(self.loadvar(variable.name), self.typeof(variable.name), kind)

    def _convert(self, value: Value, source: types.Type, target: types.Type) -> Value:
        return self.context.cast(self.builder, value, source, target)

    def _join(self, structure: Type, members: list[Value]) -> Value:
        """The constant members take no instruction."""
        constants = [
            each if isinstance(each, llvm.Constant) else each.type(llvm.Undefined) for each in members
        ]
        joined = structure(constants)
        for place, member in enumerate(members):
            if not isinstance(member, llvm.Constant):
                joined = self.builder.insert_value(joined, member, place)
        return joined


def _is_known(integer: Value) -> bool:
    return isinstance(integer, llvm.Constant) and isinstance(integer.constant, int)


@functools.cache
def _size_of(context: BaseContext, kind: types.Type) -> int:
    return context.get_abi_sizeof(context.get_data_type(kind))
