"""The part of MATLAB that case files use: assignments of numbers, texts and matrices, and unit conversions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.errors import Finding, NetworkError
from pp_acdc.exchange.files import MB, decode, read_bytes
from pp_acdc.exchange.matacdc.arithmetic import Formula, NotArithmetic
from pp_acdc.exchange.matacdc.text import lines, read_text

MAX_BYTES = 100 * MB  # the largest public cases, of some 80,000 buses, have less than a third of that

_NAME = r"[A-Za-z]\w*(?:\.\w+)*"
_MATRIX = re.compile(rf"({_NAME})\s*=\s*[\[{{]")
_SCALAR = re.compile(rf"({_NAME})\s*=\s*(.+)")
_COLUMNS = re.compile(rf"({_NAME}\s*\([^=]*\))\s*=\s*(.+)")
_COLUMN_NAMES = re.compile(r"\[([\w\s,~]*)\]\s*=\s*(idx_\w+)(?:\(\))?")
_BLOCK = re.compile(r"\b(if|else|elseif|for|while|switch|try|end|endif)\b")
_ADVICE = (
    "only numbers, matrices, scalar arithmetic and the scaling of whole columns are read, and code is not evaluated; "
    "load the case in MATLAB or Octave and write it out with savecase"
)


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# MATPOWER's names for its columns, in the order in which its functions return them.
_IDX = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}


@dataclass
class Variable:
    """Cells stay text until they are needed, because a table that is not read may hold anything."""

    line: int
    rows: list[tuple[int, list[str]]] = field(default_factory=list)  # each with its line
    header: list[str] = field(default_factory=list)  # from a %column_names% comment
    numbers: Array | None = None


class Script:
    """The variables that a file assigns, under their full names, such as `mpc.bus`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.variables: dict[str, Variable] = {}
        text = decode(read_bytes(path, MAX_BYTES)).rstrip("\0\x1a")
        if "\0" in text:
            raise self.error(0, "this is not a text file; save the case as a .m file")
        self._read(self._statements(text))

    def finding(self, line: int, message: str) -> Finding:
        return Finding(self.path.name, (f"line {line}",) if line else (), "", message)

    def error(self, line: int, message: str) -> NetworkError:
        return NetworkError([self.finding(line, message)])

    def matrix(self, name: str) -> Array | None:
        """The numbers of a variable; None if there is no such variable."""
        variable = self.variables.get(name)
        if variable is None:
            return None
        if variable.numbers is None:
            variable.numbers = self._numbers(name.rpartition(".")[2], variable)
        return variable.numbers

    def _numbers(self, name: str, variable: Variable) -> Array:
        if not variable.rows:
            return np.empty((0, 0))
        widths = [len(row) for _, row in variable.rows]
        width = len(variable.header) if len(variable.header) in widths else int(np.bincount(widths).argmax())
        for line, row in variable.rows:
            if len(row) != width:
                raise self.error(line, f"this row of {name} has {len(row)} values, but the others have {width}")
        try:
            return np.array([row for _, row in variable.rows], dtype=float)
        except ValueError:
            return np.array([[self._cell(line, text) for text in row] for line, row in variable.rows])

    def _cell(self, line: int, text: str) -> float:
        """Without variables, which may have changed since the cell was written."""
        try:
            return Formula(text, lambda _: None).number()
        except NotArithmetic:
            raise self.error(line, f"{unquote(text)[:40]!r} is not a number") from None

    def _statements(self, text: str) -> Iterator[tuple[int, str, Variable | None]]:
        """Each statement with its line; of a matrix, the name and the rows."""
        header: list[str] = []
        name, matrix = "", None
        for line, code, comment in lines(text):
            if comment.lower().startswith("%column_names%"):
                header = comment.lower().removeprefix("%column_names%").replace(",", " ").split()
            while code := code.lstrip():
                if matrix is not None:
                    body, *rest = re.split(r"[\]}]", code, maxsplit=1)
                    if "=" in body:
                        raise self.error(matrix.line, f"the matrix that starts here is still open at line {line}")
                    matrix.rows += [(line, cells) for row in body.split(";") if (cells := self._cells(line, row))]
                    if rest:
                        yield matrix.line, name, matrix
                    matrix, code = (None, rest[0]) if rest else (matrix, "")
                elif opening := _MATRIX.match(code):
                    name, matrix, header, code = opening[1], Variable(line, header=header), [], code[opening.end() :]
                else:
                    statement, code = _first_statement(code)
                    if statement:
                        header = []
                        yield line, statement, None
        if matrix is not None:
            raise self.error(matrix.line, "the matrix that starts here is never closed")

    def _cells(self, line: int, row: str) -> list[str]:
        """A comma separates values; but in a row that spaces separate, it was meant as a decimal point."""
        if "," in row:
            words = row.split()
            commas = [word for word in words if re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", word)]
            if commas and len(words) > 2 and not any(word.endswith(",") for word in words):
                raise self.error(line, f"{commas[0]!r} has a comma, which MATLAB reads as two values; write a point")
        return row.replace(",", " ").split()

    def _read(self, statements: Iterator[tuple[int, str, Variable | None]]) -> None:
        for line, statement, matrix in statements:
            is_function = re.match(r"function\b", statement)
            if statement == "return" or (is_function and self.variables):  # a second function is never called
                return
            try:
                if matrix is not None:
                    self.variables[statement] = matrix
                elif re.match(r"if\b", statement):
                    if Formula(statement[2:], self.matrix).number() == 0:
                        _skip_block(statements)
                elif not is_function and statement not in ("end", "endif", "endfunction"):
                    self._assign(line, statement)
            except NotArithmetic:
                raise self.error(line, f"cannot read {unquote(statement)[:60]!r}: {_ADVICE}") from None

    def _assign(self, line: int, statement: str) -> None:
        if statement == "define_constants":
            for constants in _IDX.values():
                self._set(line, constants)
        elif (match := _COLUMN_NAMES.fullmatch(statement)) and match[2] in _IDX:
            self._set(line, dict(zip(match[1].replace(",", " ").split(), _IDX[match[2]].values(), strict=False)))
        elif match := _SCALAR.fullmatch(statement):
            if read_text(match[2]) is not None:
                self.variables[match[1]] = Variable(line, [(line, [match[2]])])
            else:
                self._set(line, {match[1]: Formula(match[2], self.matrix).number()})
        elif match := _COLUMNS.fullmatch(statement):
            matrix, columns = Formula(match[1], self.matrix).columns()
            scaled = Formula(match[2], self.matrix).value()
            if scaled.shape != (len(matrix), len(columns)):
                raise NotArithmetic
            matrix[:, columns] = scaled
        else:
            raise NotArithmetic

    def _set(self, line: int, scalars: dict[str, float] | dict[str, int]) -> None:
        for name, value in scalars.items():
            self.variables[name] = Variable(line, [(line, [repr(value)])])


def _first_statement(code: str) -> tuple[str, str]:
    """Split at the first comma or semicolon outside brackets."""
    depth = 0
    for mark in re.finditer(r"[;,()\[\]]", code):
        depth += (mark[0] in "([") - (mark[0] in ")]")
        if mark[0] in ";," and depth <= 0:
            return code[: mark.start()].strip(), code[mark.end() :]
    return code.strip(), ""


def _skip_block(statements: Iterator[tuple[int, str, Variable | None]]) -> None:
    """Pass over the body of `if 0`, with which case8387pegase ends."""
    keywords = (match[1] for _, statement, _ in statements if (match := _BLOCK.match(statement)))
    if next(keywords, "") not in ("end", "endif"):
        raise NotArithmetic
