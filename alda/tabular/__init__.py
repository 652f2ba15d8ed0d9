"""Rows that know their column names, and data frames as such rows."""

from alda.tabular.frames import frame_columns, frame_rows, is_frame
from alda.tabular.names import column_name, column_names, name_among, names_of
from alda.tabular.plain_values import is_array, is_arrow_scalar, plain
from alda.tabular.rows import Preview, Rows, preview, row, row_class, rows_of, tabulated

__all__ = [
    "Preview",
    "Rows",
    "column_name",
    "column_names",
    "frame_columns",
    "frame_rows",
    "is_array",
    "is_arrow_scalar",
    "is_frame",
    "name_among",
    "names_of",
    "plain",
    "preview",
    "row",
    "row_class",
    "rows_of",
    "tabulated",
]
