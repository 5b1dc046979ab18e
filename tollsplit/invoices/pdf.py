"""A document as a PDF on US Letter. The same document always gives the same bytes."""

import io
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any
from xml.sax.saxutils import escape

import pymupdf_fonts
from reportlab.lib.colors import Color, HexColor
from reportlab.lib.enums import TA_LEFT, TA_RIGHT
from reportlab.lib.pagesizes import LETTER
from reportlab.lib.styles import ParagraphStyle
from reportlab.pdfbase.pdfmetrics import registerFont, stringWidth
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import (
    BaseDocTemplate,
    CondPageBreak,
    Flowable,
    Frame,
    PageBreak,
    PageTemplate,
    Paragraph,
    Spacer,
    Table,
)

from models.invoices.documents import Document
from models.values.wording import dollars

from ..console.terminal import printable
from .layout import CHARGE_HEADER, NOTES, Block, Cells, Layout, Section, Summary

_REGULAR, _BOLD = "NotoSans", "NotoSans-Bold"
_INK, _QUIET, _RULE, _ACCENT, _TINT = map(HexColor, ("#1b2430", "#5b6675", "#dfe3e9", "#1f5a9e", "#f4f6f9"))
_MARGIN = 44
_WIDTH = LETTER[0] - 2 * _MARGIN
_GAP = 5
_BODY, _SMALL = 9, 7.5
# Under half a page, so that a line with many elements can still be set.
_ROWS_KEPT_TOGETHER = 24

Style = tuple[Any, ...]


@cache
def _glyphs() -> frozenset[str]:
    """Registers the fonts. They are embedded, since the PDF's own have no more than Western European letters."""
    fonts = [
        TTFont(name, io.BytesIO(pymupdf_fonts.myfont(code))) for name, code in ((_REGULAR, "notos"), (_BOLD, "notosbo"))
    ]
    for font in fonts:
        registerFont(font)
    return frozenset(map(chr, fonts[0].face.charToGlyph))


@cache
def _style(size: float, bold: bool, colour: Color, right: bool) -> ParagraphStyle:
    return ParagraphStyle(
        "text",
        fontName=_BOLD if bold else _REGULAR,
        fontSize=size,
        leading=size * 1.4,
        textColor=colour,
        alignment=TA_RIGHT if right else TA_LEFT,
    )


class Pdf:
    """`unprintable` has the characters that the font lacks, each of which is printed as a question mark."""

    def __init__(self, document: Document) -> None:
        self.unprintable: set[str] = set()
        self._document = document
        self._layout = Layout(document)
        self._glyphs = _glyphs()
        self.content = self._build()

    def _build(self) -> bytes:
        out, document = io.BytesIO(), self._document
        frame = Frame(_MARGIN, 54, _WIDTH, LETTER[1] - 54 - _MARGIN, 0, 0, 0, 0)
        template = BaseDocTemplate(
            out,
            pagesize=LETTER,
            pageTemplates=[PageTemplate(frames=[frame], onPage=self._decorate)],
            title=document.title,
            author=printable(document.company.name),
            creator="tollsplit",
            lang="en-US",
            invariant=True,
            initialFontName=_REGULAR,
        )
        story = [*self._first_page(), PageBreak()]
        for at, section in enumerate(self._layout.sections):
            story += [Spacer(0, 24 * bool(at)), *self._section(section)]
        template.build(story, canvasmaker=_CountingCanvas)
        return out.getvalue()

    def _decorate(self, canvas: Canvas, _: object) -> None:
        document = self._document
        canvas.setFillColor(_ACCENT)
        canvas.rect(0, LETTER[1] - 4, LETTER[0], 4, stroke=False, fill=True)
        canvas.setStrokeColor(_RULE)
        canvas.setLineWidth(0.5)
        canvas.line(_MARGIN, 42, _MARGIN + _WIDTH, 42)
        canvas.setFillColor(_QUIET)
        canvas.setFont(_REGULAR, _SMALL)
        whose = textwrap.shorten(f"{document.customer} {document.bill_to.name}", 70, placeholder="…")
        canvas.drawString(_MARGIN, 29, self._plain(f"{document.title} · {whose} · {dollars(document.cents)}"))

    def _first_page(self) -> Iterator[Flowable]:
        layout, flush = self._layout, _table_style(0, 0)
        name = self._text(self._document.company.name, 13, bold=True, colour=_ACCENT, right=True)
        title = self._text(layout.kind, 22, bold=True)
        yield Table(
            [[title, name]], [_WIDTH * 0.4, _WIDTH * 0.6], style=[*flush, ("VALIGN", (0, 0), (-1, -1), "MIDDLE")]
        )
        yield Spacer(0, 12)
        facts = [[self._text(name, colour=_QUIET), self._text(value, bold=True)] for name, value in layout.facts]
        yield Table(facts, [120, _WIDTH - 120], style=_table_style(0.5, 0))
        yield Spacer(0, 20)
        parties = [
            [self._text(role, colour=_QUIET), self._text(name, bold=True), *map(self._text, lines)]
            for role, name, lines in layout.parties
        ]
        yield Table([parties], [_WIDTH / 3] * len(parties), style=_table_style(0, 14), hAlign="LEFT", splitInRow=1)
        yield Spacer(0, 24)
        yield self._text(layout.headline, 15, bold=True)
        yield from (self._text(sentence, colour=_QUIET) for sentence in layout.advice)
        for summary in (layout.contents, layout.jurisdictions):
            yield Spacer(0, 18)
            yield self._summary(summary, _BODY, 4.5)
        yield Spacer(0, 18)
        yield self._text(" ".join(NOTES), _SMALL, colour=_QUIET)

    def _section(self, section: Section) -> Iterator[Flowable]:
        yield CondPageBreak(190)
        yield self._text(section.heading, 13, bold=True)
        yield self._text(section.dates, colour=_QUIET)
        if section.offices:
            yield Spacer(0, 8)
            yield self._summary(section.offices, 8, 2)
        rows = [row for block in section.blocks for line in block.lines for row in line.rows]
        widths = self._widths([CHARGE_HEADER, *rows], _SMALL)
        for block in section.blocks:
            yield Spacer(0, 14)
            yield CondPageBreak(110)
            yield self._block(block, widths)

    def _summary(self, summary: Summary, size: float, padding: float) -> Table:
        rows = [summary.header, *summary.rows, summary.total]
        widths, first_figure = self._widths(rows, size, 22), len(summary.header) - summary.figures
        style = [
            *_table_style(padding, _GAP, size),
            *_header_style(0),
            ("ALIGN", (first_figure, 0), (-1, -1), "RIGHT"),
            ("LINEBELOW", (0, 1), (-1, -2), 0.5, _RULE),
            ("FONT", (0, -1), (-1, -1), _BOLD, size),
        ]
        cells = [self._cells(row, widths, size) for row in rows]
        return Table(cells, widths, style=style, repeatRows=1, rowSplitRange=(2, -2) if len(rows) > 5 else None)

    def _block(self, block: Block, widths: list[float]) -> Table:
        """Its heading and its header come again on each page that it reaches."""
        blank = [""] * (len(widths) - 1)
        heading = self._text(block.heading + f" ({block.reason.lower()})" * bool(block.reason), _BODY, bold=True)
        rows: list[list[Any]] = [[heading, *blank], [*CHARGE_HEADER]]
        style = [*_table_style(1.6, _GAP, _SMALL), *_header_style(1), ("SPAN", (0, 0), (-1, 0))]
        for line in block.lines:
            at = len(rows)
            rows.append([self._text(f"{line.caption}. {line.factors}".strip(), _SMALL, colour=_QUIET), *blank])
            rows += [self._cells(row, widths, _SMALL) for row in line.rows]
            style += [("SPAN", (0, at), (-1, at)), ("BACKGROUND", (0, at), (-1, at), _TINT)]
            style.append(("NOSPLIT", (0, at), (-1, at + min(len(line.rows), _ROWS_KEPT_TOGETHER))))
        rows.append([self._text(block.tariff, 6.5, colour=_QUIET), *blank[:-2], "Subtotal", block.amount])
        style += [
            ("ALIGN", (4, 1), (-1, -1), "RIGHT"),
            ("SPAN", (0, len(rows) - 1), (-3, len(rows) - 1)),
            ("LINEABOVE", (0, len(rows) - 1), (-1, len(rows) - 1), 0.5, _RULE),
            ("FONT", (-2, len(rows) - 1), (-1, len(rows) - 1), _BOLD, _SMALL),
            ("NOSPLIT", (0, len(rows) - 2), (-1, len(rows) - 1)),
        ]
        return Table(rows, widths, style=style, repeatRows=2)

    def _widths(self, rows: Sequence[Cells], size: float, spare: float = 6) -> list[float]:
        """Each column as wide as its text, and the first takes the rest. If they don't fit, the widest wrap."""
        needed = [
            max(stringWidth(self._plain(cell), _BOLD, size) for cell in set(column)) + _GAP
            for column in zip(*rows, strict=True)
        ]
        while sum(needed) > _WIDTH:
            needed[needed.index(max(needed))] -= 2
        share = min(spare, (_WIDTH - sum(needed)) / len(needed))
        others = [width + share for width in needed[1:]]
        return [_WIDTH - sum(others), *others]

    def _cells(self, row: Cells, widths: list[float], size: float) -> list[str | Paragraph]:
        """A paragraph wraps, but is slow, so only a cell that is too long is one."""
        plain = zip(map(self._plain, row), widths, strict=True)
        return [
            text if stringWidth(text, _REGULAR, size) <= room - _GAP else self._text(text, size) for text, room in plain
        ]

    def _text(
        self, text: str, size: float = _BODY, *, bold: bool = False, colour: Color = _INK, right: bool = False
    ) -> Paragraph:
        return Paragraph(escape(self._plain(text)), _style(size, bold, colour, right))

    def _plain(self, text: str) -> str:
        text = unicodedata.normalize("NFC", printable(text))
        if lacking := set(text) - self._glyphs:
            self.unprintable |= lacking
            return "".join("?" if each in lacking else each for each in text)
        return text


def _table_style(padding: float, gap: float, size: float = _BODY) -> list[Style]:
    whole = (0, 0), (-1, -1)
    return [
        ("FONT", *whole, _REGULAR, size, size * 1.4),
        ("TEXTCOLOR", *whole, _INK),
        ("VALIGN", *whole, "TOP"),
        ("TOPPADDING", *whole, padding),
        ("BOTTOMPADDING", *whole, padding),
        ("LEFTPADDING", *whole, 0),
        ("RIGHTPADDING", *whole, gap),
        ("RIGHTPADDING", (-1, 0), (-1, -1), 0),
    ]


def _header_style(at: int) -> list[Style]:
    row = (0, at), (-1, at)
    return [("TEXTCOLOR", *row, _QUIET), ("FONTSIZE", *row, _SMALL), ("LINEBELOW", *row, 0.75, _INK)]


class _CountingCanvas(Canvas):
    """Each page refers to a form that has its "Page 2 of 5", and the forms are drawn once the pages are counted."""

    def showPage(self) -> None:
        self.doForm(f"page-{self.getPageNumber()}")
        super().showPage()

    def save(self) -> None:
        count = self.getPageNumber() - 1
        for number in range(1, count + 1):
            self.beginForm(f"page-{number}")
            self.setFillColor(_QUIET)
            self.setFont(_REGULAR, _SMALL)
            self.drawRightString(_MARGIN + _WIDTH, 29, f"Page {number} of {count}")
            self.endForm()
        super().save()
