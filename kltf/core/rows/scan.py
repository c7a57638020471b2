"""The one pass over a row that keeps no products: Phi, and the sum of x log m.

Nearly all of the start's time is spent here. So the loop is written as LLVM instructions, once for
each common width and order, and once for all cases. As Python, that would take long to compile.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from itertools import product
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from kltf.core.compiler.logarithm import emit_log
from kltf.core.compiler.machine import call_llvm, emit_prefetch, intrinsic
from kltf.core.compiler.simd import GROUP, Bundle, read, repeat, shuffle, write
from kltf.core.rows.products import Source
from kltf.core.rows.runs import read_first

_VECTORS, _OTHERS = 4, 4  # the most of a row, and the most other modes, with a loop of their own
_LOADS = 8  # vectors per nonzero; beyond that, such a loop gains too little
_AHEAD = 6 * GROUP  # nonzeros, for prefetching
_I32, _I64, _REAL = ir.IntType(32), ir.IntType(64), ir.DoubleType()


@intrinsic
def scan(_: Any, source: Any, tile: Any, b: Any, floor: Any, phi: Any, logs: Any) -> Any:
    """Set phi = sum_j (x_j / m_j) pi_j. With `logs`, return sum_j x_j log m_j.

    Here m_j = max(b . pi_j, floor). `tile` is room for the products of one group of nonzeros.
    """

    def emit(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        return _Scan(builder, Bundle(b.dtype), *args).emit()

    return types.float64(source, tile, b, b.dtype, phi, types.boolean), emit


class _Scan:
    """Nonzeros go in groups. The last one is filled up with others, whose counts are left out."""

    def __init__(self, builder: Any, kind: Bundle, source: Any, *args: Any) -> None:
        self.builder, self.kind, self.zero = builder, kind, kind.vector(None)
        self.tile, self.b, self.floor, self.phi, self.logs = args
        self.source = Source(*cgutils.unpack_tuple(builder, source))
        self.likelihood = cgutils.alloca_once_value(builder, ir.VectorType(_REAL, GROUP)(None))
        self.others = 0  # known to the loop that is being written; 0 in the loop for all cases

    def emit(self) -> Any:
        builder, source, lanes = self.builder, self.source, self.kind.lanes
        general, done = builder.append_basic_block(), builder.append_basic_block()
        at_end = builder.icmp_signed(">", builder.add(source.size, _I64(GROUP)), source.left)
        wide = builder.icmp_signed(">", source.width, _I64(_VECTORS * lanes))
        vectors = builder.select(wide, _I64(0), builder.udiv(source.width, _I64(lanes)))
        case = builder.add(builder.mul(source.others, _I64(_VECTORS + 1)), vectors)
        switch = builder.switch(builder.select(at_end, _I64(0), case), general)
        for self.others, count in product(range(1, _OTHERS + 1), range(_VECTORS + 1)):
            own = builder.append_basic_block()
            switch.add_case(self.others * (_VECTORS + 1) + count, own)
            builder.position_at_end(own)
            if count == 0:
                any_width = own
                self._through_memory()
            elif count * self.others <= _LOADS:
                self._in_registers(count)
            builder.branch(any_width if count * self.others > _LOADS else done)
        builder.position_at_end(general)
        self.others = 0
        self._through_memory()
        builder.branch(done)
        builder.position_at_end(done)
        sums = builder.load(self.likelihood)
        return reduce(builder.fadd, (builder.extract_element(sums, _I32(k)) for k in range(GROUP)))

    def _in_registers(self, vectors: int) -> None:
        builder, width = self.builder, _I64(vectors * self.kind.lanes)
        starts = [_I64(r * self.kind.lanes) for r in range(vectors)]
        b, phi = [self._read(self.b, r) for r in starts], self._variables([self.zero] * vectors)
        with self._groups() as first:
            with self._ahead(first) as later:
                for other in range(self.others):
                    for row, r in product(self._rows(_I64(other), later, width), starts):
                        emit_prefetch(builder, builder.gep(row, [r]))
            rows = [self._rows(_I64(other), first, width) for other in range(self.others)]
            products = [self._products(rows, r) for r in starts]
            ratios = self._ratios([self._dot(own, b) for own in zip(*products, strict=True)], first)
            for sums, vector in zip(phi, products, strict=True):
                builder.store(self._dot(vector, ratios, builder.load(sums)), sums)
        for r, sums in zip(starts, phi, strict=True):
            write(builder, builder.gep(self.phi, [r]), builder.load(sums))

    def _through_memory(self) -> None:
        builder, width = self.builder, self.source.width
        with self._vectors() as r:
            write(builder, builder.gep(self.phi, [r]), self.zero)
        with self._groups() as first:
            self._fetch_wide(first)
            rows = [self._rows(_I64(other), first, width) for other in range(self.others or 1)]
            if not self.others:
                rows = [self._multiply_into_tile(rows[0], first)]
            dots = self._variables([self.zero] * GROUP)
            kept = [builder.gep(self.tile, [builder.mul(width, _I64(k))]) for k in range(GROUP)]
            with self._vectors() as r:
                b = self._read(self.b, r)
                for place, vector, dot in zip(kept, self._products(rows, r), dots, strict=True):
                    if self.others > 1:
                        write(builder, builder.gep(place, [r]), vector)
                    builder.store(self._dot([vector], [b], builder.load(dot)), dot)
            ratios = self._ratios([builder.load(dot) for dot in dots], first)
            with self._vectors() as r:
                products = self._products([kept] if self.others > 1 else rows, r)
                sums = self._dot(products, ratios, self._read(self.phi, r))
                write(builder, builder.gep(self.phi, [r]), sums)

    def _multiply_into_tile(self, rows: list[Any], first: Any) -> list[Any]:
        """Where the products of any number of other modes are, given the first one's rows."""
        builder, width = self.builder, self.source.width
        kept = [builder.gep(self.tile, [builder.mul(width, _I64(k))]) for k in range(GROUP)]
        places = self._variables(rows)
        with self._loop(_I64(1), self.source.others, _I64(1)) as other:
            both = [list(map(builder.load, places)), self._rows(other, first, width)]
            with self._vectors() as r:
                for place, vector in zip(kept, self._products(both, r), strict=True):
                    write(builder, builder.gep(place, [r]), vector)
            for place, variable in zip(kept, places, strict=True):
                builder.store(place, variable)
        return list(map(builder.load, places))

    @contextmanager
    def _ahead(self, first: Any) -> Iterator[Any]:
        """If it pays to prefetch, the group to do that for. It may belong to a later row."""
        builder, source = self.builder, self.source
        there = builder.icmp_signed("<=", builder.add(first, _I64(_AHEAD + GROUP)), source.left)
        with builder.if_then(builder.and_(source.far, there)):
            yield builder.add(first, _I64(_AHEAD))

    def _fetch_wide(self, first: Any) -> None:
        builder, source = self.builder, self.source
        with self._ahead(first) as later, self._loop(_I64(0), source.others, _I64(1)) as other:
            rows = self._rows(other, later, source.width)
            with self._vectors() as r:
                for row in rows:
                    emit_prefetch(builder, builder.gep(row, [r]))

    def _rows(self, other: Any, first: Any, width: Any) -> list[Any]:
        """The factor rows of a group in one of the other modes."""
        builder, source = self.builder, self.source
        nonzeros = [builder.add(first, _I64(k)) for k in range(GROUP)]
        if not self.others:
            last = builder.sub(source.left, _I64(1))
            nonzeros = [
                builder.select(builder.icmp_signed("<", j, last), j, last) for j in nonzeros
            ]
        offset = builder.load(builder.gep(source.offsets, [other]))
        offset.set_metadata("invariant.load", builder.module.add_metadata([]))
        factor = builder.gep(source.factors, [builder.mul(offset, width)])
        indices = builder.gep(source.indices, [builder.mul(other, source.stride)])
        found = (builder.zext(builder.load(builder.gep(indices, [j])), _I64) for j in nonzeros)
        return [builder.gep(factor, [builder.mul(index, width)]) for index in found]

    def _products(self, rows: list[list[Any]], r: Any) -> list[Any]:
        """For each nonzero of a group, the vector of its product that begins at r."""
        by_nonzero = zip(*rows, strict=True)
        return [
            reduce(self.builder.fmul, (self._read(row, r) for row in own)) for own in by_nonzero
        ]

    def _ratios(self, dots: list[Any], first: Any) -> list[Any]:
        """x / m of each nonzero, across a vector."""
        builder, source = self.builder, self.source
        values, left = builder.gep(source.values, [first]), builder.sub(source.size, first)
        counts = read_first(builder, values, left, _REAL(0), "f64", GROUP)
        rates, floor = self._totals(*dots), repeat(builder, self.floor, GROUP)
        rates = builder.select(builder.fcmp_ordered("<", rates, floor), floor, rates)
        filling = builder.fcmp_ordered("==", counts, counts.type(None))
        rates = builder.select(filling, rates.type([1.0] * GROUP), rates)
        single = rates.type != counts.type
        with builder.if_then(self.logs, likely=False):
            logs = emit_log(builder, rates, 0.0)
            logs = builder.fpext(logs, counts.type) if single else logs
            sums = self._dot([counts], [logs], builder.load(self.likelihood))
            builder.store(sums, self.likelihood)
        ratios = builder.fdiv(builder.fptrunc(counts, rates.type) if single else counts, rates)
        return [shuffle(builder, ratios, ratios, [k] * self.kind.lanes) for k in range(GROUP)]

    def _totals(self, a: Any, b: Any, c: Any, d: Any) -> Any:
        """The sums of four vectors. Shuffles within four lanes are cheap, so they go first."""
        builder, lanes = self.builder, self.kind.lanes

        def add(left: Any, right: Any, *patterns: tuple[int, ...]) -> Any:
            picks = ([top + k % 4 + k // 4 * lanes for top in range(0, lanes, 4) for k in pattern]
                     for pattern in patterns)  # fmt: skip
            return builder.fadd(*(shuffle(builder, left, right, pick) for pick in picks))

        pairs = ((0, 4, 2, 6), (1, 5, 3, 7)) if lanes == 8 else ((0, 4, 1, 5), (2, 6, 3, 7))
        ab, cd = add(a, b, *pairs), add(c, d, *pairs)
        sums = add(ab, cd, (0, 1, 4, 5), (2, 3, 6, 7))
        while (half := sums.type.count // 2) >= GROUP:
            halves = (shuffle(builder, sums, sums, range(k, k + half)) for k in (0, half))
            sums = builder.fadd(*halves)
        return sums

    def _groups(self) -> Any:
        source = self.source
        return self._loop(_I64(0), source.size, self.builder.mul(source.every, _I64(GROUP)))

    def _vectors(self) -> Any:
        return self._loop(_I64(0), self.source.width, _I64(self.kind.lanes))

    @contextmanager
    def _loop(self, start: Any, stop: Any, step: Any) -> Iterator[Any]:
        """A loop that is never unrolled: these are short, and that would only take registers."""
        builder = self.builder
        with cgutils.for_range_slice(builder, start, stop, step) as (index, _):
            yield index
            last = builder.block
        hint = builder.module.add_metadata(["llvm.loop.unroll.disable"])
        loop = ir.MDValue(builder.module, [], name=str(len(builder.module.metadata)))
        loop.operands = (loop, hint)
        last.terminator.set_metadata("llvm.loop", loop)

    def _dot(self, left: Any, right: Any, sums: Any = None) -> Any:
        """Fused in a fixed order, so that all loops give a row the same bits."""
        for a, b in zip(left, right, strict=True):
            if sums is None:
                sums = self.builder.fmul(a, b)
            else:
                name = f"llvm.fmuladd.v{a.type.count}{a.type.element.intrinsic_name}"
                sums = call_llvm(self.builder, name, a.type, a, b, sums)
        return sums

    def _variables(self, values: list[Any]) -> list[Any]:
        return [cgutils.alloca_once_value(self.builder, value) for value in values]

    def _read(self, address: Any, offset: Any) -> Any:
        return read(self.builder, address, self.kind, offset)
