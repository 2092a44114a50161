"""LLVM's instructions for each elementwise operation, on vectors."""

import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import numpy as np

TYPES = {"float64": "double", "float32": "float", "bool": "i1"}
TYPES |= {f"{sign}int{bits}": f"i{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}

_INTRINSICS = {"abs": "fabs", "floor": "floor", "ceil": "ceil", "sqrt": "sqrt"}
_INTRINSICS |= {"round_to_even": "rint", "round_away": "round"}
_LIBM = ("exp", "exp2", "expm1", "log", "log1p", "pow", "cbrt", "erf", "sin", "cos", "tan", "asin",
         "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh")  # fmt: skip
_COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
_ANY_TYPE = {"add", "sub", "mul", "div", "rem", "neg", "abs", "max", "min", *_COMPARISONS}
_REAL = {"is_finite", "floor", "ceil", "sqrt", *_LIBM}
_WHOLE = {"and", "or", "xor", "not", "population_count", "shift_left", "shift_right_logical"}
PRIMITIVES = _ANY_TYPE | _REAL | _WHOLE
_NAN = re.compile("0x[7f]ff(?!0{13})")  # in a literal's text


def has(op: str, dtype: np.dtype) -> bool:
    return op in _ANY_TYPE or op in (_REAL if dtype.kind == "f" else _WHOLE)


@cache
def scalar_type(dtype: np.dtype) -> str:
    return TYPES[dtype.name]


class Vector(NamedTuple):
    name: str
    size: int
    dtype: np.dtype

    @property
    def type(self) -> str:
        return f"<{self.size} x {scalar_type(self.dtype)}>"

    def __str__(self) -> str:
        return f"{self.type} {self.name}"


def elements(values: np.ndarray) -> str:
    kind, real = scalar_type(values.dtype), values.dtype.kind == "f"
    texts = ("0x" + struct.pack(">d", v).hex() if real else int(v) for v in values.tolist())
    return ", ".join(f"{kind} {text}" for text in texts)


def literal(values: np.ndarray) -> Vector:
    return Vector(f"<{elements(values)}>", len(values), values.dtype)


def _filled(like: Vector, value: int) -> Vector:
    return literal(np.full(like.size, value).astype(like.dtype))


class Code:
    """The text of one function. An instruction that is asked for again is not repeated."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.declarations: dict[str, None] = {}
        self.block = "entry"
        self._count = 0
        self._scopes: list[dict] = [{}]

    def fresh(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def recall(self, key: object) -> str | None:
        return next((scope[key] for scope in self._scopes if key in scope), None)

    def remember(self, key: object, name: str) -> str:
        return self._scopes[-1].setdefault(key, name)

    def value(self, text: str, tag: object = None) -> str:
        """`tag` tells apart loads of one address between which it is written."""
        if name := self.recall((text, tag)):
            return name
        name = self.remember((text, tag), "%" + self.fresh())
        self.lines.append(f"{name} = {text}")
        return name

    @contextmanager
    def scope(self) -> Iterator[None]:
        self._scopes.append({})
        yield
        self._scopes.pop()

    def label(self, name: str) -> None:
        self.lines.append(f"{name}:")
        self.block = name

    def call(self, result: str, function: str, *args: tuple[str, str]) -> str:
        types = ", ".join(kind for kind, _ in args)
        self.declarations[f"declare {result} @{function}({types})"] = None
        return self.value(f"call {result} @{function}({', '.join(map(' '.join, args))})")

    def element(self, x: Vector, index: int) -> str:
        return self.value(f"extractelement {x}, i32 {index}")

    def assemble(self, scalars: Sequence[str], dtype: np.dtype) -> Vector:
        x = Vector("poison", len(scalars), dtype)
        for index, scalar in enumerate(scalars):
            text = f"insertelement {x}, {scalar_type(dtype)} {scalar}, i32 {index}"
            x = x._replace(name=self.value(text))
        return x

    def shuffle(self, x: Vector, index: np.ndarray) -> Vector:
        if np.array_equal(index, np.arange(x.size)):
            return x
        if x.dtype.kind == "b":  # LLVM moves a mask's bits one at a time
            wide = self.shuffle(self.apply("convert", np.dtype(np.int64), x), index)
            return self.apply("convert", x.dtype, wide)
        text = f"shufflevector {x}, {x.type} poison, {literal(index.astype(np.int32))}"
        return Vector(self.value(text), len(index), x.dtype)

    def _intrinsic(self, name: str, *xs: Vector) -> str:
        x = xs[0]
        suffix = f"v{x.size}{'f' if x.dtype.kind == 'f' else 'i'}{8 * x.dtype.itemsize}"
        return self.call(x.type, f"llvm.{name}.{suffix}", *((y.type, y.name) for y in xs))

    def _convert(self, x: Vector, dtype: np.dtype) -> str:
        target, source = x._replace(dtype=dtype).type, x.dtype
        if target == x.type:
            return x.name
        if dtype.kind == "b":
            return self.apply("ne", dtype, x, x._replace(name="zeroinitializer")).name
        if source.kind == "f" and dtype.kind != "f":  # saturating, as XLA's is
            kinds = f"v{x.size}{scalar_type(dtype)}.v{x.size}f{8 * source.itemsize}"
            name = f"llvm.fpto{'s' if dtype.kind == 'i' else 'u'}i.sat.{kinds}"
            return self.call(target, name, (x.type, x.name))
        signed, wider = source.kind == "i", dtype.itemsize > source.itemsize or source.kind == "b"
        if dtype.kind != "f":
            op = ("sext" if signed else "zext") if wider else "trunc"
        elif source.kind == "f":
            op = "fpext" if wider else "fptrunc"
        else:
            op = "sitofp" if signed else "uitofp"
        return self.value(f"{op} {x} to {target}")

    def _real(self, op: str, x: Vector, y: Vector) -> str:
        if op in _COMPARISONS:
            return self.value(f"fcmp {'u' if op == 'ne' else 'o'}{op} {x}, {y.name}")
        if op in ("max", "min"):
            x, y = (y, x) if x.name.startswith("<") else (x, y)
            if not y.name.startswith("<") or _NAN.search(y.name):
                return self._intrinsic(op + "imum", x, y)
            # Against a number, one instruction passes a NaN on.
            beyond = self.value(f"fcmp {'olt' if op == 'max' else 'ogt'} {x}, {y.name}")
            return self.value(f"select <{x.size} x i1> {beyond}, {y}, {x}")
        if op in _INTRINSICS:
            return self._intrinsic(_INTRINSICS[op], x)
        if op in _LIBM:
            kind, args = scalar_type(x.dtype), (x, y) if op in ("pow", "atan2") else (x,)
            name = op + "f" * (kind == "float")
            each = [[(kind, self.element(arg, n)) for arg in args] for n in range(x.size)]
            return self.assemble([self.call(kind, name, *one) for one in each], x.dtype).name
        if op == "is_finite":
            size = x._replace(name=self._intrinsic("fabs", x))
            return self._real("lt", size, literal(np.full(x.size, np.inf, x.dtype)))
        return self.value(f"fneg {x}" if op == "neg" else f"f{op} contract {x}, {y.name}")

    def _rank(self, x: Vector, dtype: np.dtype) -> str:
        """Whole numbers that are in the same order as these floats, with NaN at the ends."""
        bits = self.apply("bitcast", dtype, x)
        mirrored = self.apply("xor", dtype, bits, _filled(bits, np.iinfo(dtype).max))
        return self.apply("select", dtype, self._test("lt", bits, 0), bits, mirrored).name

    def _test(self, comparison: str, x: Vector, value: int) -> Vector:
        return self.apply(comparison, np.dtype(bool), x, _filled(x, value))

    def _divide(self, op: str, x: Vector, y: Vector) -> str:
        """As in XLA, x / 0 is −1, x % 0 is x, and the least number over −1 is itself."""
        signed, by_zero = x.dtype.kind == "i", self._test("eq", y, 0)
        traps = by_zero
        if signed:
            ends = (self._test("eq", x, np.iinfo(x.dtype).min), self._test("eq", y, -1))
            traps = self.apply("or", traps.dtype, traps, self.apply("and", traps.dtype, *ends))
        safe = self.apply("select", x.dtype, traps, y, _filled(y, 1))
        result = x._replace(name=self.value(f"{'s' if signed else 'u'}{op} {x}, {safe.name}"))
        instead = _filled(x, -1) if op == "div" else x
        return self.apply("select", x.dtype, by_zero, result, instead).name

    def _whole(self, op: str, x: Vector, y: Vector) -> str:
        sign = "s" if x.dtype.kind == "i" else "u"
        if op in ("div", "rem"):
            return self._divide(op, x, y)
        if op == "abs":
            return self._whole("max", x, self.apply("neg", x.dtype, x)) if sign == "s" else x.name
        if op in _COMPARISONS:
            return self.value(f"icmp {sign * (op not in ('eq', 'ne'))}{op} {x}, {y.name}")
        if op in ("max", "min"):
            first = self._whole("gt" if op == "max" else "lt", x, y)
            return self.value(f"select <{x.size} x i1> {first}, {x}, {y}")
        if op.startswith("shift"):  # by the whole width or more, XLA gives 0
            moved = self.value(f"{'shl' if op == 'shift_left' else 'lshr'} {x}, {y.name}")
            width = literal(np.full(x.size, 8 * x.dtype.itemsize, x.dtype))
            fits = self.value(f"icmp ult {y}, {width.name}")
            return self.value(
                f"select <{x.size} x i1> {fits}, {x.type} {moved}, {x.type} zeroinitializer"
            )
        if op == "population_count":
            return self._intrinsic("ctpop", x)
        if op == "not":
            return self.value(f"xor {x}, {literal(~np.zeros(x.size, x.dtype)).name}")
        if op == "neg":
            return self.value(f"sub {x.type} zeroinitializer, {x.name}")
        return self.value(f"{op} {x}, {y.name}")

    def apply(self, op: str, dtype: np.dtype, *xs: Vector) -> Vector:
        x, y = xs[0], xs[-1]
        if op == "select":
            name = self.value(f"select {x}, {y}, {xs[1]}")
        elif op == "convert":
            name = self._convert(x, dtype)
        elif op == "bitcast":
            name = self.value(f"bitcast {x} to {x._replace(dtype=dtype).type}")
        elif op == "rank":
            name = self._rank(x, dtype)
        elif op == "after":  # in a sort, where NaN comes last
            greater, unordered = self.apply("gt", dtype, x, y), self.apply("ne", dtype, x, x)
            name = self._whole("or", greater, unordered)
        else:
            name = (self._real if x.dtype.kind == "f" else self._whole)(op, x, y)
        return Vector(name, x.size, dtype)
