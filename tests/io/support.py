"""Sources for `read` that are made in memory."""

import io

import openpyxl

from alda.io import read


def parsed(data, **options):
    return read(io.BytesIO(data if isinstance(data, bytes) else data.encode()), **options)


def book_of(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def saved(book):
    book.save(file := io.BytesIO())
    return file.getvalue()
