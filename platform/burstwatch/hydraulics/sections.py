"""An EPANET file as rows that remember their line, with old and untidy syntax put right."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

NODE_SECTIONS = ("JUNCTIONS", "RESERVOIRS", "TANKS")
LINK_SECTIONS = ("PIPES", "PUMPS", "VALVES")
MAP_SECTIONS = ("COORDINATES", "VERTICES")
# EPANET must meet a node or link before the rows that name it, so the sections are written in this order.
HYDRAULIC_SECTIONS = (
    *("OPTIONS", "TIMES", *NODE_SECTIONS, *LINK_SECTIONS),
    *("DEMANDS", "EMITTERS", "STATUS", "PATTERNS", "CURVES", "CONTROLS", "RULES"),
)
KEPT_SECTIONS = ("TITLE", *HYDRAULIC_SECTIONS, *MAP_SECTIONS)
# These move no water, so a mistake in them is no reason to refuse a file.
IDLE_SECTIONS = (
    *("TAGS", "LABELS", "BACKDROP", "REPORT", "ENERGY"),
    *("QUALITY", "SOURCES", "REACTIONS", "MIXING", "ROUGHNESS"),
)
HYDRAULIC_OPTIONS = (
    *("UNIT", "PRES", "HEAD", "VISC", "SPEC", "TRIA", "ACCU", "UNBA", "PATT", "DEMA", "EMIT"),
    *("MINI", "REQU", "FLOW", "CHEC", "MAXC", "DAMP", "HTOL", "QTOL", "RQTO", "BACK"),
)
IDLE_OPTIONS = ("QUAL", "DIFF", "TOLE", "SEGM", "MAP", "HYDR", "VERI")  # the last three would open other files
NOTE_MARK = ";Note: "  # notes travel in the normalised text, so that reading it again gives the same network
FACTORS_IN_A_ROW = 24  # EPANET silently drops whatever follows the 40th field of a row
FIELD = re.compile(r'"[^"]*"|\S+')


@dataclass(frozen=True)
class InpRow:
    line: int  # in the user's file
    fields: tuple[str, ...]
    comment: str = ""

    @property
    def name(self) -> str:
        return self.word(0)

    def word(self, field: int) -> str:
        """The field without its quotes, or nothing if the row is too short."""
        return self.fields[field].strip('"') if field < len(self.fields) else ""

    def says(self, *starts: str) -> bool:
        """Whether the first fields begin in these ways, in any case. EPANET matches its keywords so."""
        return all(self.word(field).upper().startswith(start) for field, start in enumerate(starts))

    def with_field(self, field: int, value: str) -> "InpRow":
        return replace(self, fields=(*self.fields[:field], value, *self.fields[field + 1 :]))


@dataclass(frozen=True)
class Sections:
    rows: dict[str, list[InpRow]]
    notes: list[str]
    headings: set[str]  # all that the file has, kept or not

    def of(self, *sections: str) -> Iterator[InpRow]:
        for section in sections:
            yield from self.rows[section]

    def option(self, start: str) -> str:
        """The value, in capitals, of the last option that begins in this way, or nothing."""
        rows = [row for row in self.of("OPTIONS") if row.says(start)]
        return rows[-1].fields[-1].upper() if rows else ""

    def text(self) -> str:
        lines = [NOTE_MARK + note for note in self.notes]
        for section, rows in self.rows.items():
            if rows:
                lines.append(f"[{section}]")
                lines += [" ".join(row.fields) + (f" ;{row.comment}" if row.comment else "") for row in rows]
        return "\n".join([*lines, "[END]", ""])


def read_sections(text: str) -> Sections:
    """Split a file into its sections, leave out what moves no water, and bring old syntax up to date."""
    sections = _split(text)
    _keep_hydraulic_options(sections)
    _update_old_pumps(sections)
    _fold_long_patterns(sections)
    _keep_placed(sections, "COORDINATES", NODE_SECTIONS)
    _keep_placed(sections, "VERTICES", LINK_SECTIONS)
    return sections


def is_number(field: str) -> bool:
    return re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", field) is not None


def _split(text: str) -> Sections:
    sections = Sections({section: [] for section in KEPT_SECTIONS}, [], set())
    known = {section[:4]: section for section in (*KEPT_SECTIONS, *IDLE_SECTIONS)}  # EPANET reads only the start
    section, unknown = None, None
    text = re.sub("[\x00\x1a\u200b\ufeff]", "", text)
    for number, line in enumerate(re.split(r"\r*\n|\r", text), start=1):
        content, _, comment = line.partition(";")
        fields = tuple(FIELD.findall(content))
        if not fields:
            if section is None and line.startswith(NOTE_MARK):
                sections.notes.append(line.removeprefix(NOTE_MARK))
        elif fields[0].startswith("["):
            heading = content.strip().strip("[] ").upper()
            if heading == "END":
                break
            section = known.get(heading[:4], heading)
            sections.headings.add(section)
            unknown = None if heading[:4] in known else f"The section [{heading}] on line {number} was left out."
        elif section in sections.rows:
            sections.rows[section].append(InpRow(number, fields, comment.strip()))
        elif unknown:
            sections.notes.append(unknown)
            unknown = None
    return sections


def _keep_hydraulic_options(sections: Sections) -> None:
    kept = []
    for row in sections.of("OPTIONS"):
        words = " ".join(row.fields).upper()
        if words == "UNITS SI":
            kept.append(replace(row, fields=("UNITS", "LPS")))
        elif words.startswith(HYDRAULIC_OPTIONS) and not words.startswith("EMITTER BACKFLOW"):
            kept.append(row)
        elif not words.startswith(IDLE_OPTIONS):
            sections.notes.append(f"The option '{' '.join(row.fields)}' on line {row.line} was left out.")
    sections.rows["OPTIONS"] = kept


def _update_old_pumps(sections: Sections) -> None:
    """EPANET 1 gave a pump as bare numbers: a power, a design head and flow, or a shut-off head and two points."""
    for index, row in enumerate(sections.rows["PUMPS"]):
        ends, numbers = row.fields[:3], row.fields[3:]
        if not numbers or not all(map(is_number, numbers)):
            continue
        curve = f"pump-on-line-{row.line}"
        if len(numbers) == 1:
            sections.rows["PUMPS"][index] = replace(row, fields=(*ends, "POWER", *numbers))
        elif len(numbers) == 2 or len(numbers) >= 5:
            pairs = numbers if len(numbers) == 2 else (numbers[0], "0", *numbers[1:5])
            points = zip(pairs[1::2], pairs[::2], strict=True)
            sections.rows["CURVES"] += [InpRow(row.line, (curve, flow, head)) for flow, head in points]
            sections.rows["PUMPS"][index] = replace(row, fields=(*ends, "HEAD", curve))


def _fold_long_patterns(sections: Sections) -> None:
    sections.rows["PATTERNS"] = [
        replace(row, fields=(row.fields[0], *row.fields[first : first + FACTORS_IN_A_ROW]))
        for row in sections.of("PATTERNS")
        for first in range(1, len(row.fields), FACTORS_IN_A_ROW) or [1]
    ]


def _keep_placed(sections: Sections, section: str, owners: tuple[str, ...]) -> None:
    names = {row.name for row in sections.of(*owners)}
    kept: list[InpRow] = []
    stray: list[InpRow] = []
    for row in sections.of(section):
        usable = row.name in names and len(row.fields) >= 3 and all(map(is_number, row.fields[1:3]))
        (kept if usable else stray).append(row)
    sections.rows[section] = kept
    if stray:
        sections.notes.append(
            f"Rows of [{section}] without a known ID and two numbers were left out: "
            f"{len(stray)}, the first on line {stray[0].line}."
        )
