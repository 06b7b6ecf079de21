"""Template files: parsed once, then filled by overwriting their fields in place."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bgapest.core.arrays import Array, Bytes, Indices, Mask
from bgapest.core.errors import Faults, ModelFailure, quoted
from bgapest.pest.fields import DOUBLE_WIDE, WIDE, Unwritable, double_texts, field_texts
from bgapest.pest.header import split_header
from bgapest.text.encoding import with_plain_blanks
from bgapest.text.names import Names, name_key
from bgapest.text.numbers import BLANK

NAME_LENGTH = 12  # all that bgaPEST 1.0 looks up


@dataclass(frozen=True)
class Template:
    """One template file.

    `text` has blank fields. The other arrays have one entry per field; `ends` are offsets into `text`.
    """

    source: str
    text: Bytes
    parameters: Indices
    ends: Indices
    widths: Indices
    lines: Indices

    def filled(self, texts: Bytes) -> bytes:
        """Give the file with these texts in its fields."""
        result = self.text.copy()
        chosen = texts[self.parameters]
        for back in range(1, texts.shape[1] + 1):
            inside: Mask | slice = slice(None)  # much the faster
            if self.widths.min(initial=back) < back:
                inside = self.widths >= back
            result[self.ends[inside] - back] = chosen[inside, -back]
        if os.linesep == "\n":
            return result.tobytes()
        return result.tobytes().replace(b"\n", os.linesep.encode())


def parse_template(data: bytes, source: str, names: Names, faults: Faults) -> Template:
    """Parse a template file. `data` is plain text (see `text.encoding`)."""
    delimiter, body, first_line = split_header(data, source, "ptf")
    if body and not body.endswith(b"\n"):
        body += b"\n"
    if b" \n" in body:
        body = b"\n".join([line.rstrip(b" ") for line in body.split(b"\n")])
    body = _without_unpaired_lines(body, delimiter, source, first_line, faults)
    pieces = body.split(delimiter)
    fields = pieces[1::2]
    if not body.isascii():
        pieces[1::2] = fields = list(map(with_plain_blanks, fields))
    keys = list(map(bytes.lower if body.isascii() else name_key, map(bytes.strip, fields)))
    text = np.frombuffer(b" ".join(pieces), np.uint8).copy()
    delimiters = np.cumsum(np.fromiter(map(len, pieces), np.int64, len(pieces))[:-1] + 1) - 1
    starts = delimiters[::2]
    ends = delimiters[1::2] + 1
    lines = np.searchsorted(np.flatnonzero(text == ord("\n")), starts) + first_line
    edges = np.zeros(len(text) + 1, np.int8)
    edges[starts] += 1
    edges[ends] -= 1
    text[np.cumsum(edges[:-1], dtype=np.int8).view(bool)] = BLANK

    parameters = names.find(keys, cut=NAME_LENGTH)
    unknown = "is not in parameter_data; declare it or correct the name"
    faults.each(
        np.flatnonzero(parameters < 0),
        lambda i: (
            f"{source} line {lines[i]}",
            f"parameter {quoted(fields[i].strip())} {unknown}" if keys[i] else "a field has no parameter name",
        ),
    )
    known = parameters >= 0
    return Template(source, text, parameters[known], ends[known], (ends - starts)[known], lines[known])


def _without_unpaired_lines(body: bytes, delimiter: bytes, source: str, first_line: int, faults: Faults) -> bytes:
    if len(delimiter) == 1:
        marked = body
    else:
        marked = body.replace(b"\xff", b" ").replace(delimiter, b"\xff")
    codes = np.frombuffer(marked, np.uint8)
    marks = np.flatnonzero(codes == (delimiter[0] if len(delimiter) == 1 else 0xFF))
    unpaired = np.flatnonzero(np.bincount(np.searchsorted(np.flatnonzero(codes == ord("\n")), marks)) % 2)
    if not len(unpaired):
        return body
    lines = body.split(b"\n")
    faults.each(
        unpaired,
        lambda i: (
            f"{source} line {i + first_line}",
            f"a delimiter {quoted(delimiter)} has no partner in {quoted(lines[i])}; "
            "close the field, or choose a delimiter that the file does not use",
        ),
    )
    for i in unpaired:
        lines[i] = b""
    return b"\n".join(lines)


class TemplateSet:
    """All of a model's templates. A parameter has one text, made for its narrowest field."""

    def __init__(self, templates: Sequence[Template], names: Names, double: bool = False) -> None:
        self.templates = tuple(templates)
        self.names = names
        self.double = double
        self.widths = np.full(len(names), DOUBLE_WIDE if double else WIDE)
        self.used = np.zeros(len(names), bool)
        for template in templates:
            np.minimum.at(self.widths, template.parameters, template.widths)
            self.used[template.parameters] = True

    def as_written(self, values: Array) -> Array:
        """Give the values as the fields spell them."""
        return self._texts(values)[1]

    def filled(self, values: Array) -> list[bytes]:
        """Give each model input file for these values."""
        texts = self._texts(values)[0]
        return [template.filled(texts) for template in self.templates]

    def field_of(self, parameter: int) -> str:
        """Name a parameter and its narrowest field, for a message."""
        fields = [
            (template.widths[i], template.source, template.lines[i])
            for template in self.templates
            for i in np.flatnonzero(template.parameters == parameter)
        ]
        if not fields:
            return f"{self.names[parameter]} (in no template)"
        width, source, line = min(fields)
        return f"{self.names[parameter]} ({source} line {line}, a field of {width} characters)"

    def more_digits(self, parameter: int) -> str:
        """Say how to have a parameter written with more digits."""
        if self.widths[parameter] < WIDE - 1 or (self.double and self.widths[parameter] < DOUBLE_WIDE):
            return "widen the field"
        if self.double:
            return "rescale the parameter"
        return "at most 8 digits are written, unless you set precision=double and the field has over 14 characters"

    def _texts(self, values: Array) -> tuple[Bytes, Array]:
        try:
            return (double_texts if self.double else field_texts)(values, self.widths)
        except Unwritable as error:
            i = error.parameter
            raise ModelFailure(f"cannot write {values[i]:.8g} for parameter {self.field_of(i)}: {error}") from None


class MappedTemplates(TemplateSet):
    """Templates whose fields hold factor x values[source] + shift. `own` is each value's own field name."""

    def __init__(self, fields: TemplateSet, own: Indices, source: Indices, factor: Array, shift: Array) -> None:
        self.templates = fields.templates
        self.names = Names(fields.names.words[own])
        self.widths = fields.widths[own]
        self.double = fields.double
        self.used = np.bincount(source, fields.used & (factor != 0), len(own)) > 0
        self._fields = fields
        self._own = own
        self._source = source
        self._factor = factor
        self._shift = shift

    def as_written(self, values: Array) -> Array:
        return (self._fields.as_written(self._mapped(values)) - self._shift)[self._own] / self._factor[self._own]

    def filled(self, values: Array) -> list[bytes]:
        return self._fields.filled(self._mapped(values))

    def field_of(self, parameter: int) -> str:
        return self._fields.field_of(self._own[parameter])

    def _mapped(self, values: Array) -> Array:
        return self._factor * values[self._source] + self._shift


class ListedValues(TemplateSet):
    """The stand-in for a template that has every value on a line of its own, with all its digits."""

    def __init__(self, names: Names) -> None:
        super().__init__([], names, double=True)

    def as_written(self, values: Array) -> Array:
        return values

    def filled(self, values: Array) -> list[bytes]:
        return ["".join(f"{value!r}\n" for value in values.tolist()).encode()]
