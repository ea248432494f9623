"""Runs a Numba function on several points at once, one in each lane of a vector.

A sum over the variables cannot be reordered without changing its rounding, so a compiler leaves it
scalar. Across points there is no such bar. This rewrites the LLVM code that Numba made: whatever
depends on `x` becomes a vector, with the same operations in the same order, so each value is the
same to the bit. Counters and other values that all points share stay scalar.

It takes only what it knows to be exact and free of side effects: arithmetic, comparisons, and reads
of `x` and of constants. If the points disagree at a branch, or one raises, the new function says
so, and the caller evaluates them one by one.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

_NAME = r'%(?:[-\w.$]+|"[^"]*")'
_TYPE = r"\b(?:double|float|i\d+)\b"
_NUMBER = r"(?<![\w.])(?:0x[0-9A-F]+|-?\d+(?:\.\d+e[-+]\d+)?|true|false)(?![\w.])"
_TOKEN = re.compile(rf"(?P<label>, {_NAME} \])|{_NAME}|@[\w.]+|(?P<type>{_TYPE})|{_NUMBER}")
_LINE = re.compile(rf"  (?:({_NAME}) = )?(?:tail )?((\w+).*?)(?: #\d+)?(?:, !.*)?")
_INEXACT = re.compile(r" (fast|reassoc|contract|afn|arcp|volatile|atomic) ")

_BY_LANE = {
    *("fadd", "fsub", "fmul", "fdiv", "fneg", "fcmp", "fpext", "fptrunc", "sitofp", "uitofp"),
    *("add", "sub", "mul", "and", "or", "xor", "icmp", "zext", "sext", "trunc"),
    *("select", "phi", "freeze", "bitcast"),
}
_SHARED_ONLY = {
    *("shl", "lshr", "ashr", "sdiv", "udiv", "srem", "urem", "frem", "fptosi", "fptoui"),
    *("getelementptr", "ptrtoint", "inttoptr", "extractvalue", "unreachable", "ret"),
}
_EXACT_CALL = re.compile(
    r"@llvm\.(fabs|sqrt|floor|ceil|trunc|rint|copysign|minnum|maxnum|minimum|maximum)\.f64\("
)
_SHARED_CALL = re.compile(r"@llvm\.(assume|abs|[su](min|max|add|sub|mul)|sin|cos|exp|log|pow)\b")
_COUNTING = re.compile(r"@NRT_(in|de)cref\(")  # of views of `x`, which owns no memory here
_PARTED = -99  # the status when lanes disagree. Numba's own are 0 for success, and small

_ENTRY = """
define i32 @entry(ptr %out, ptr %x, i64 %n) {
  %error = alloca ptr
  %status = call i32 @wide(ptr %out, ptr %error, ptr null, ptr null, i64 %n, i64 8, ptr %x, i64 %n,
                           i64 8)
  ret i32 %status
}"""


class UnsuitedError(Exception):
    """The function does something that lanes cannot."""


class _Instruction(NamedTuple):
    result: str
    text: str
    opcode: str
    operands: list[str]


class Widened(NamedTuple):
    """`int f(double *out, double *x, intptr_t dim)`, and the engine that owns its code.

    Variable j of point i is `x[j * lanes + i]`. Unless it returns 0, `out` means nothing.
    """

    address: int
    engine: Any


def _read_blocks(body: str) -> dict[str, list[_Instruction]]:
    blocks: dict[str, list[_Instruction]] = {}
    block: list[_Instruction] = []
    for line in filter(None, body.splitlines()):
        if label := re.match(r'([-\w.$]+|"[^"]*"):', line):
            block = blocks[f"%{label[1]}"] = []
        elif not (found := _LINE.fullmatch(line)) or _INEXACT.search(line) or not blocks:
            raise UnsuitedError(line)
        elif not _COUNTING.search(line):
            values = re.sub(rf", {_NAME} \]|label {_NAME}", "", found[2])
            block.append(
                _Instruction(found[1] or "", found[2], found[3], re.findall(_NAME, values))
            )
    return blocks


class _Widener:
    """
    Attributes:
        addresses: The values that point into `x`.
        varying: Those that depend on what was read there.
    """

    def __init__(self, parameters: list[str], body: str, lanes: int) -> None:
        self.out, self.error, self.x = parameters[0], parameters[1], parameters[6]
        self.blocks, self.lanes = _read_blocks(body), lanes
        self.addresses, self.varying = {self.x}, set[str]()
        self.declarations = set[str]()
        self._count = 0
        self._splats: dict[str, list[str]] = {label: [] for label in self.blocks}
        self._trace()

    def _trace(self) -> None:
        known = 0
        while known < (known := len(self.addresses) + len(self.varying)):
            for block in self.blocks.values():
                for result, _, opcode, operands in block:
                    into_x = not self.addresses.isdisjoint(operands)
                    if not self.varying.isdisjoint(operands) or (into_x and opcode == "load"):
                        self.varying.add(result)
                    elif into_x and opcode != "icmp":
                        self.addresses.add(result)
        self.varying.discard("")

    def _fresh(self) -> str:
        self._count += 1
        return f"%lanes.{self._count}"

    def _vector(self, kind: str, value: str, lines: list[str]) -> str:
        """`value` in every lane. Any instructions that this takes go to `lines`."""
        if value in self.varying:
            return value
        if not value.startswith("%"):
            return f"<{', '.join([f'{kind} {value}'] * self.lanes)}>"
        wide, first, every = f"<{self.lanes} x {kind}>", self._fresh(), self._fresh()
        lines.append(f"{first} = insertelement {wide} poison, {kind} {value}, i32 0")
        lines.append(
            f"{every} = shufflevector {wide} {first}, {wide} poison, "
            f"<{self.lanes} x i32> zeroinitializer"
        )
        return every

    def _by_lane(self, text: str, lines: list[str]) -> str:
        kind = ""

        def widen(token: re.Match[str]) -> str:
            nonlocal kind
            if token["type"]:
                kind = token[0]
                return f"<{self.lanes} x {kind}>"
            if token[0].startswith("@"):
                name = token[0].replace(".f64", f".v{self.lanes}f64")
                wide = f"<{self.lanes} x double>"
                parameters = ", ".join([wide] * (text.count(",") + 1))
                self.declarations.add(f"declare {wide} {name}({parameters})")
                return name
            if token["label"]:
                return token[0]
            source = re.match(rf", ({_NAME}) \]", text[token.end() :])  # of a phi's value
            return self._vector(kind, token[0], self._splats[source[1]] if source else lines)

        return _TOKEN.sub(widen, text)

    def _keeps_address(self, instruction: _Instruction) -> bool:
        """Whether it takes addresses in `x` to another, or compares them."""
        _, text, opcode, operands = instruction
        inside = [each in self.addresses for each in operands]
        if opcode in ("getelementptr", "ptrtoint", "inttoptr", "add"):
            return sum(inside) == 1 and (opcode == "add" or inside[0])
        if opcode == "phi":
            return sum(inside) == text.count("[ ")
        if opcode == "select":
            return inside == [False, True, True]
        return opcode == "icmp" and inside == [True, True]

    def _load(self, result: str, pointer: str) -> Iterator[str]:
        at, offset, wide, place = (self._fresh() for _ in range(4))
        yield f"{at} = ptrtoint ptr {pointer} to i64"
        yield f"{offset} = sub i64 {at}, %lanes.start"
        yield f"{wide} = mul i64 {offset}, {self.lanes}"
        yield f"{place} = getelementptr i8, ptr {self.x}, i64 {wide}"
        yield f"{result} = load <{self.lanes} x double>, ptr {place}, align 8"

    def _branch(self, text: str, condition: str) -> Iterator[str]:
        """Goes where all lanes go. The default of a `switch` adds no predecessor to either side."""
        yes, no = re.findall(rf"label {_NAME}", text)
        bits, kind = self._fresh(), f"i{self.lanes}"
        yield f"{bits} = bitcast <{self.lanes} x i1> {condition} to {kind}"
        yield f"switch {kind} {bits}, label %lanes.parted [{kind} -1, {yes} {kind} 0, {no}]"

    def _rewrite(self, instruction: _Instruction, lines: list[str]) -> None:
        result, text, opcode, operands = instruction
        varies = not self.varying.isdisjoint(operands)
        assign = f"{result} = " if result else ""
        if not self.addresses.isdisjoint(operands):
            if not varies and text.startswith("load double,"):
                lines += self._load(result, operands[0])
            elif not varies and self._keeps_address(instruction):
                lines.append(assign + text)
            else:
                raise UnsuitedError(text)
        elif value := re.match(rf"store double (\S+), ptr {re.escape(self.out)},", text):
            vector = self._vector("double", value[1], lines)
            lines.append(f"store <{self.lanes} x double> {vector}, ptr {self.out}, align 8")
        elif opcode == "store" and operands[-1:] == [self.error]:
            pass  # the status is enough
        elif self.out in operands:
            raise UnsuitedError(text)
        elif varies and opcode == "br":
            lines += self._branch(text, operands[0])
        elif varies and (opcode in _BY_LANE or _EXACT_CALL.search(text)):
            if re.search(r"\bptr\b|[<{]", text):
                raise UnsuitedError(text)
            lines.append(assign + self._by_lane(text, lines))
        elif not varies and (
            opcode in {*_BY_LANE, *_SHARED_ONLY, "load", "br"}
            or _EXACT_CALL.search(text)
            or _SHARED_CALL.search(text)
        ):
            lines.append(assign + text)
        else:
            raise UnsuitedError(text)

    def body(self) -> Iterator[str]:
        written: dict[str, list[str]] = {label: [] for label in self.blocks}
        next(iter(written.values())).append(f"%lanes.start = ptrtoint ptr {self.x} to i64")
        for label, block in self.blocks.items():
            for instruction in block:
                self._rewrite(instruction, written[label])
        for label, (*lines, last) in written.items():
            yield from (f"{label[1:]}:", *lines, *self._splats[label], last)
        yield from ("lanes.parted:", f"ret i32 {_PARTED}")


def _widen(code: str, name: str, lanes: int) -> str:
    """The module `code`, with `entry` in place of its functions."""
    function = re.search(rf'^define .*@"?{re.escape(name)}"?\((.*)\{{\n((?:.*\n)*?)\}}', code, re.M)
    if function is None or len(parameters := re.findall(_NAME, function[1])) != 9:
        raise UnsuitedError("no function of one vector")
    widener = _Widener(parameters, function[2], lanes)
    kinds = "ptr", "ptr", "ptr", "ptr", "i64", "i64", "ptr", "i64", "i64"
    head = ", ".join(f"{kind} {each}" for kind, each in zip(kinds, parameters, strict=True))
    body = list(widener.body())
    kept = re.findall(r"^(?:target .*|@.* = (?:internal|private) .*constant .*)", code, re.M)
    kept += re.findall(r"^declare .*@llvm\.[\w.]+\(.*\)", code, re.M)
    wide = f"define internal i32 @wide({head}) {{", *body, "}"
    return "\n".join([*kept, *widener.declarations, *wide, _ENTRY])


def widened(fun: Any, signature: Any, lanes: int) -> Widened | None:
    """That overload of `fun`, from a vector of doubles to a double, for so many points at once."""
    from llvmlite import binding as llvm

    if fun.stats.cache_hits:  # code from the cache cannot be inspected
        return None
    name = fun.overloads[signature].fndesc.mangled_name
    try:
        text = _widen(fun.inspect_llvm(signature), name, lanes)
        module = llvm.parse_assembly(text, llvm.create_context())
        module.verify()
        features = llvm.get_host_cpu_features().flatten()
    except (UnsuitedError, RuntimeError):  # the latter also for LLVM's former, typed pointers
        return None
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=llvm.get_host_cpu_name(), features=features, jit=True
    )
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return Widened(engine.get_function_address("entry"), engine)
