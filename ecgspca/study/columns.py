"""A config's [columns]: taking a table as it was published, under the names that a study needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ecgspca._util.text import listing
from ecgspca.errors import InputError, did_you_mean
from ecgspca.io.text import number


@dataclass(frozen=True)
class Column:
    """A table's column by its `title`, and what the codes in it stand for."""

    title: str
    codes: dict[str | float, Any]

    def decoded(self, cell: Any) -> Any:
        """Return what a cell stands for."""
        return self.codes.get(_code(cell), cell) if self.codes else cell


def read_column(name: str, given: Any) -> Column:
    """Read a line of [columns], which gives a title, or a title and codes."""
    match {"from": given} if isinstance(given, str) else given:
        case {"from": str(title), **others} if not others:
            return Column(title, {})
        case {"from": str(title), "codes": Mapping() as codes, **others} if not others and all(
            isinstance(meaning, str | int | float) for meaning in codes.values()
        ):
            return Column(title, {_code(code): str(meaning) for code, meaning in codes.items()})
    raise InputError(
        f'{name} = {given!r} is not allowed under [columns]. Write {name} = "TITLE", or {name} = '
        '{ from = "TITLE", codes = { 0 = "no", 1 = "yes", "9.9" = "" } }.'
    )


def chosen_columns(rows: list[list[Any]], columns: Mapping[str, Column]) -> list[list[Any]]:
    """Return a table with only these columns, if any are given. Each row keeps its place."""
    if not columns or not rows:
        return rows
    wanted = {_title(column.title) for column in columns.values()}
    header = max(rows, key=lambda row: len(wanted.intersection(map(_title, row))))
    titles = [_title(cell) for cell in header]
    for column in columns.values():
        if (count := titles.count(_title(column.title))) != 1:
            given = [str(cell) for cell in header if _title(cell)]
            hint = did_you_mean(column.title, given) or f" It has {listing(given)}."
            cause = "stands twice in the table." if count else f"the table does not have.{hint}"
            raise InputError(f"[columns] names {column.title!r}, which {cause}")
    places = [(titles.index(_title(column.title)), column) for column in columns.values()]
    width = max(place for place, title in enumerate(titles) if title) + 1
    start = next(place for place, row in enumerate(rows) if row is header)
    # A cell beyond the header stays, since it shows that its row's cells have shifted.
    body = (
        [column.decoded(row[place]) for place, column in places] + row[width:]
        if list(map(_title, row)) != titles
        else []
        for row in rows[start + 1 :]
    )
    return [*[[]] * start, list(columns), *body]


def _title(cell: Any) -> str:
    return " ".join(str(cell).casefold().split())


def _code(cell: Any) -> str | float:
    """The code 300 also stands for 300.0, which is how a program saves a column with gaps."""
    text = _title(cell)
    value = number(text)
    return text if value is None else value
