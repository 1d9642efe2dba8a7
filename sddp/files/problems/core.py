"""The core file of SMPS, which is an MPS file.

HiGHS passes over unknown names and bad numbers, and names no line. So each line is checked here,
and HiGHS then reads a clean copy, to say what its ranges, bounds and markers mean.
"""

import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import highspy

from sddp.errors import InputError
from sddp.files.problems.cards import Card, read_cards
from sddp.model.flat import Column, Row
from solvers.highs import Highs

VALUED_BOUNDS = "UP", "LO", "FX", "LI", "UI"
_PLAIN_BOUNDS = "FR", "MI", "PL", "BV"
_SECTIONS = "NAME", "OBJSENSE", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS"


@dataclass
class Core:
    path: Path
    fixed: bool = False
    sense: str = "min"
    objective: str = ""
    kinds: dict[str, str] = field(default_factory=dict)
    """N, L, G or E, for every row in the file's order."""
    index: dict[str, int] = field(default_factory=dict)
    """Of each column."""
    entries: dict[tuple[str, str], tuple[float, Card]] = field(default_factory=dict)
    """By column and row."""
    sides: dict[str, dict[str, float]] = field(default_factory=lambda: {"RHS": {}, "RANGES": {}})
    sets: dict[str, str] = field(default_factory=dict)
    """The first set's name in RHS, RANGES and BOUNDS. As in any MPS file, others are unused."""
    columns: list[Column] = field(default_factory=list)
    rows: dict[str, Row] = field(default_factory=dict)
    constant: float = 0.0


class _Reader:
    def __init__(self, core: Core) -> None:
        self.core, self._marked, self._integers = core, False, list[bool]()
        self._bounds: list[str] = []
        self._bound_cards: dict[int, Card] = {}

    def read_objsense(self, card: Card) -> None:
        if (word := card.fields[-1].upper()) not in ("MIN", "MAX", "MINIMIZE", "MAXIMIZE"):
            raise card.error(f"the sense should be MIN or MAX, not '{word:.30}'")
        self.core.sense = word[:3].lower()

    def read_name(self, card: Card) -> None:
        raise card.error("a section such as ROWS should begin here")

    def read_rows(self, card: Card) -> None:
        card.expect([2], "a type and a name")
        kind, name = card.fields[0].upper(), card.fields[1]
        if kind not in ("N", "L", "G", "E"):
            raise card.error(f"the row type '{kind:.30}' is not supported")
        if name in self.core.kinds:
            raise card.error(f"there is a row '{name}' already")
        self.core.kinds[name] = kind
        self.core.objective = self.core.objective or (name if kind == "N" else "")

    def read_columns(self, card: Card) -> None:
        core, name = self.core, card.fields[0]
        card.expect([3, 5], "a column, and one or two rows with values")
        if card.fields[1].strip("'") == "MARKER" and "MARKER" not in core.kinds:
            if (marker := card.fields[2].strip("'")) not in ("INTORG", "INTEND"):
                raise card.error(f"the marker {marker:.30} is not supported")
            self._marked = marker == "INTORG"
            return
        if name not in core.index:
            core.index[name] = len(core.index)
            self._integers.append(self._marked)
        for k in range(1, len(card.fields), 2):
            if (at := (name, card.among(k, core.kinds, "row"))) in core.entries:
                raise card.error(f"'{name}' has an entry in '{at[1]}' already")
            core.entries[at] = card.finite(k + 1), card

    def _side(self, card: Card, section: str) -> None:
        card.expect([2, 3, 4, 5], "a name, and one or two rows with values")
        named = len(card.fields) % 2
        name = card.fields[0] if named else ""
        for k in range(named, len(card.fields), 2):
            row, value = card.among(k, self.core.kinds, "row"), card.number(k + 1)
            open_end = section == "RHS" and self.core.kinds[row] == ("L" if value > 0 else "G")
            value = max(min(value, 1e30), -1e30) if open_end else card.finite(k + 1)
            if self.core.sets.setdefault(section, name) == name:
                self.core.sides[section][row] = value

    def read_rhs(self, card: Card) -> None:
        self._side(card, "RHS")

    def read_ranges(self, card: Card) -> None:
        self._side(card, "RANGES")

    def read_bounds(self, card: Card) -> None:
        kind, count = card.fields[0].upper(), len(card.fields)
        if kind not in VALUED_BOUNDS + _PLAIN_BOUNDS:
            raise card.error(f"the bound type '{kind:.30}' is not supported")
        valued = kind in VALUED_BOUNDS
        card.expect([3, 4] if valued else [2, 3, 4], "a type, a name, a column and perhaps a value")
        named = count == 4 or (count == 3 and not valued and card.fields[2] in self.core.index)
        j = self.core.index[card.among(1 + named, self.core.index, "column")]
        value = card.number(-1) if valued else 0.0
        value = (
            max(min(value, 1e30), -1e30)
            if kind[0] == ("U" if value > 0 else "L")
            else valued and card.finite(-1)
        )
        name = card.fields[1] if named else ""
        if self.core.sets.setdefault("BOUNDS", name) == name:
            self._bounds.append(f" {kind} b c{j}" + (f" {value!r}" if valued else ""))
            self._bound_cards[j] = card

    def _clean_copy(self, rows: dict[str, int]) -> str:
        """Without its entries, which need no interpreting."""
        core, lines = self.core, ["NAME core", "ROWS", " N cost"]
        lines += [*(f" {core.kinds[name]} r{i}" for name, i in rows.items()), "COLUMNS"]
        for j, integer in enumerate(self._integers):
            markers = [f" m 'MARKER' '{word}'" for word in ("INTORG", "INTEND")] * integer
            lines += [*markers[:1], f" c{j} cost 1", *markers[1:]]
        for section, values in core.sides.items():
            lines += [section, *(f" s r{rows[n]} {v!r}" for n, v in values.items() if n in rows)]
        return "\n".join([*lines, "BOUNDS", *self._bounds, "ENDATA\n"])

    def finish(self) -> Core:
        core = self.core
        if not core.index:
            raise InputError(f"{core.path}, line 1: it has no columns")
        rows = {
            name: i for i, name in enumerate(n for n, kind in core.kinds.items() if kind != "N")
        }
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "core.mps").write_text(self._clean_copy(rows))
            model = highspy.Highs()
            model.setOptionValue("output_flag", False)
            Highs.check(model.readModel(str(Path(folder, "core.mps"))))
        lp = model.getLp()
        whole = [kind == highspy.HighsVarType.kInteger for kind in lp.integrality_]
        for j, (name, lower, upper) in enumerate(
            zip(core.index, lp.col_lower_, lp.col_upper_, strict=True)
        ):
            if lower > upper:
                raise self._bound_cards[j].error(
                    f"the lower bound of '{name}' is above its upper bound"
                )
            core.columns.append(Column(name, 0, 0.0, lower, upper, bool(whole) and whole[j]))
        core.rows = {
            name: Row(name, 0, *sides)
            for name, *sides in zip(rows, lp.row_lower_, lp.row_upper_, strict=True)
        }
        for (column, row), (value, _) in core.entries.items():
            if row == core.objective:
                core.columns[core.index[column]].cost = value
            elif row in rows and value:
                core.rows[row].terms[core.index[column]] = value
        core.constant = -core.sides["RHS"].get(core.objective, 0.0)
        return core


def _read(path: Path, fixed: bool) -> Core:
    reader, section = _Reader(Core(path, fixed)), "NAME"
    for card in read_cards(path, fixed):
        if card.header and section == "OBJSENSE" and card.fields[0][:3] in ("MIN", "MAX"):
            card.header = False
        if card.header and card.fields[0] not in _SECTIONS:
            raise card.error(f"the section {card.fields[0]:.30} is not supported")
        section = card.fields[0] if card.header else section
        if not card.header or (section == "OBJSENSE" and len(card.fields) > 1):
            getattr(reader, f"read_{section.lower()}")(card)
    return reader.finish()


def read_core(path: Path) -> Core:
    try:
        return _read(path, fixed=False)
    except InputError as error:
        try:
            return _read(path, fixed=True)
        except InputError:
            raise error from None
