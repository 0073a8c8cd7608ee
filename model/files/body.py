"""The chosen columns of a table's rows, block by block, so that a large file needs little memory beyond its numbers.

A block is read in bulk where it can be. One that holds anything unusual is read cell by cell, which either copes or
finds the line at fault.
"""

from collections.abc import Sequence

import numpy as np

from ..errors import SkerryError
from . import cells
from .cells import Kind
from .sheet import Block, Row, Sheet, Texts, Wanted, columns_in_words, trimmed

_CELLS_IN_A_BLOCK = 1_500_000
_FEW_CELLS = 30_000  # fewer are read one by one sooner than pandas is imported


def read(sheet: Sheet, headings: Sequence[str], texts: Sequence[int], numbers: Sequence[int], kind: Kind) -> Block:
    """`headings` has one for each column, which may be blank. `texts` and `numbers` are the columns that are wanted."""
    wanted = Wanted(len(headings), texts, numbers, sheet.margin)
    step = max(1, _CELLS_IN_A_BLOCK // wanted.width)
    may_be_quick = kind == "doubles" and len(sheet) * wanted.width > _FEW_CELLS
    blocks = []
    for start in range(0, len(sheet), step):
        part = sheet.part(start, start + step)
        block = sheet.rows.in_bulk(part.span, wanted) if may_be_quick else None
        blocks.append(block or _cell_by_cell(part, headings, wanted, kind))
    if len(blocks) == 1:
        return blocks[0]
    by_column = zip(*(block.texts for block in blocks), strict=True)
    return Block([_joined(parts) for parts in by_column], np.concatenate([block.numbers for block in blocks]))


def _cell_by_cell(sheet: Sheet, headings: Sequence[str], wanted: Wanted, kind: Kind) -> Block:
    rows = _whole_rows(sheet, wanted)

    def complain(index: int, cause: str) -> SkerryError:
        row, column = divmod(index, len(wanted.numbers))
        place = columns_in_words(headings, [wanted.numbers[column]])
        return sheet.error(row, f"{place}: {cause}")

    numbers = cells.numbers([row[k] for row in rows for k in wanted.numbers], kind, sheet.delimiter, complain)
    texts = [_coded([row[k] for row in rows]) for k in wanted.texts]
    return Block(texts, numbers.reshape(len(rows), len(wanted.numbers)))


def _whole_rows(sheet: Sheet, wanted: Wanted) -> list[Row]:
    """In a short row the cells may have slipped to the left. But it may well stop before columns of notes."""
    least = wanted.width
    used = {*wanted.texts, *wanted.numbers}
    while least - 1 not in used and not any(map(cells.is_number, sheet.sampled(least - 1))):
        least -= 1
    rows = sheet.rows.cells(sheet.span)
    for k, row in enumerate(rows):
        if any(row[: sheet.margin]):
            raise sheet.error(k, "this row has cells to the left of the table; remove them")
        row = rows[k] = row[sheet.margin :]
        if len(row) < least or any(row[wanted.width :]):
            count = len(trimmed(row))
            found = "1 cell" if count == 1 else f"{count} cells"
            raise sheet.error(
                k,
                f"this row has {found} where {wanted.width} are expected; fill or remove cells",
            )
    return rows


def _coded(column: list[str]) -> Texts:
    code_of: dict[str, int] = {}
    codes = [code_of.setdefault(cell, len(code_of)) for cell in column]
    return Texts(list(code_of), np.array(codes, np.int64))


def _joined(parts: Sequence[Texts]) -> Texts:
    """One column from its blocks, each of which has codes of its own."""
    spellings, new_codes = _coded([cell for part in parts for cell in part.spellings])
    by_part = np.split(new_codes, np.cumsum([len(part.spellings) for part in parts[:-1]]))
    return Texts(spellings, np.concatenate([new[part.codes] for new, part in zip(by_part, parts, strict=True)]))
