"""The last loop of a scan: it adds a tile's part to the Hessian, and spoils its products."""

from typing import Any

from kltf.core.compiler.loops import Value, Writer
from kltf.core.compiler.machine import I64
from kltf.core.compiler.simd import Bundle

LINES = 6  # of the Hessian that are summed at once; they fill AVX2's registers


def add_squares(kind: Bundle, builder: Any, *arguments: Value) -> None:
    """The arguments are those of `_Squares`."""
    _Squares(builder, kind, *arguments).emit()


class _Squares(Writer):
    """`roots` has sqrt(x) / m for the `filled` slots. The Hessian's lines follow that of `phi`."""

    def __init__(self, builder: Any, kind: Bundle, *args: Value) -> None:
        super().__init__(builder, kind)
        self.products, self.roots, self.filled, self.width, self.phi, self.free, self.count = args

    def emit(self) -> None:
        builder = self.builder
        with self.loop(0, self.filled, 1) as slot:
            own, root = self.at(self.products, slot, self.width), self.spread(self.roots, slot)
            with self.loop(0, self.width, self.lanes) as r:
                self.write(own, r, builder.fmul(self.read(own, r), root))
        (done,) = self.variables([I64(-1)])
        with self.loop(0, self.count, 1) as first:  # each vector of columns with a free one, once
            r = builder.and_(self._component(first), I64(-self.lanes))
            with builder.if_then(builder.icmp_signed(">", r, builder.load(done))):
                builder.store(r, done)
                with self.loop(first, self.count, LINES) as k:
                    self._block(k, r, self.at(self.at(self.phi, self.width), k, self.width))

    def _component(self, k: Value) -> Value:
        return self.builder.fptosi(self.builder.load(self.at(self.free, k)), I64)

    def _block(self, k: Value, r: Value, out: Value) -> None:
        builder, sums = self.builder, self.variables([self.zero] * LINES)
        components = [self._component(builder.add(k, I64(n))) for n in range(LINES)]
        with self.loop(0, builder.mul(self.filled, self.width), self.width) as offset:
            own = self.at(self.products, offset)
            vector = self.read(own, r)
            for component, line in zip(components, sums, strict=True):
                factor = self.spread(own, component)
                builder.store(self.dot([vector], [factor], builder.load(line)), line)
        for n, line in enumerate(sums):
            place = self.at(out, n, self.width)
            self.write(place, r, builder.fadd(self.read(place, r), builder.load(line)))
