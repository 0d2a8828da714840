"""From a sheet of an .xlsx workbook to a grid of cells."""

import warnings
import zipfile
from datetime import date, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from daw import checks
from daw.parallel import progress
from daw.readers.layout import Grid, is_value
from daw.readers.series import Options, check_size, quoted

_MEMORY_PER_BYTE = 5  # of the unpacked XML


def _text(value: Any) -> str:
    if isinstance(value, float):
        # With an exponent, the point cannot be taken for a mark of thousands.
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else f"{value:.17e}"
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.17e}"
    return "" if value is None else str(value).strip()


def _holds_data(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), 200)
    return sum(any(is_value(_text(value)) for value in row) for row in rows) >= 20


def _choose(book: Any, name: str | None, notes: list[str]) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    for sheet in sheets.values():
        sheet.reset_dimensions()  # some programs write wrong ones
    if name is not None:
        if name not in sheets:
            raise ValueError(f"it has no sheet {name!r}; --sheet takes {quoted(list(sheets))}")
        return sheets[name]
    filled = [title for title, sheet in sheets.items() if _holds_data(sheet)] or list(sheets)[:1]
    if len(filled) > 1:
        raise ValueError(f"the sheets {quoted(filled)} all hold data; choose one with --sheet")
    if len(sheets) > 1:
        notes.append(f"Used the sheet {quoted(filled)}; --sheet chooses another.")
    return sheets[filled[0]]


def read_grid(path: Path, options: Options) -> Grid:
    import openpyxl  # slow to import, and most files are not workbooks

    notes: list[str] = []
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            members = zipfile.ZipFile(file).infolist()
            if not any(member.filename.startswith("xl/") for member in members):
                raise ValueError(
                    "this archive is not an .xlsx workbook; unpack it, or save the data as CSV "
                    "or with numpy.save"
                )
            unpacked = sum(member.file_size for member in members)
            checks.fits_in_memory(f"reading {path}", _MEMORY_PER_BYTE * unpacked)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheet = _choose(book, options.sheet, notes)
            rows, widest = {}, 0
            cells = progress(sheet.iter_rows(values_only=True), desc="reading", unit="row")
            for number, row in enumerate(cells, 1):
                widest = max(widest, len(row))
                if number % 4096 == 0:
                    check_size(number, widest)
                if number > options.skip_rows:
                    texts = [_text(value) for value in row]
                    rows[number] = texts if any(texts) else []
    except (ValueError, MemoryError):
        raise
    except Exception as error:  # the zip and XML parsers fail in many ways
        raise ValueError(f"this workbook is damaged ({error}); save it again") from None
    return Grid(rows, notes, {}, None)
