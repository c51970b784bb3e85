"""Tables as the sheets of a workbook."""

import io
import math
from collections.abc import Sequence

import openpyxl

from simlab.report.document import MAX_ROWS_SHOWN, Table
from simlab.text import printable


def workbook(tables: Sequence[Table]) -> bytes:
    """Unlike CSV, a workbook can hold text that starts with = just as it is."""
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for table in tables:
        sheet, numbers = book.create_sheet(table.name), table.numbers.head(MAX_ROWS_SHOWN)
        for row, values in enumerate([numbers.columns, *numbers.itertuples(index=False)], 1):
            for column, value in enumerate(values, 1):
                if isinstance(value, str) or (isinstance(value, float) and math.isinf(value)):
                    sheet.cell(row, column, printable(value)).data_type = "s"
                elif value == value:
                    sheet.cell(row, column, value)
    book.save(buffer)
    return buffer.getvalue()
