"""`receivers.csv`, read as spreadsheets save it."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TextIO, TypeVar

from pydantic import ValidationError

from wamstation.config.mistakes import describe, fold_case, refusal, suggestion
from wamstation.config.sites import Receiver, SiteEntry, check_together
from wamstation.config.text import read_text
from wamstation.runtime.errors import InputError, Warn, warn_on_stderr
from wamstation.settings import Site

_Entry = TypeVar("_Entry", bound=SiteEntry)
_Row = tuple[int, list[str]]

_DELIMITERS = ",;\t|"
_CONTRACT_COLUMNS = "name", "lat", "lon", "height_m"
_SPELLED_OUT = {"latitude": "lat", "longitude": "lon", "long": "lon", "lng": "lon", "heightm": "height_m"}
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN_NUMBER = str.maketrans("−–", "--", "°'’ \u00a0\u202f")


def read_sites(path: Path, warn: Warn = warn_on_stderr) -> list[Site]:
    entries = read_entries(path, SiteEntry, warn)
    if not entries:
        raise InputError(f"{path}: lists no receiver.")
    check_together(entries, warn)
    return [entry.site for _, entry in entries]


def site_row(site: Site) -> dict[str, object]:
    """The contract's columns, and those others that this site needs."""
    optional = {
        "clock": site.clock,
        "beast_id": site.beast_id and f"0x{site.beast_id % (1 << 64):016x}",
        "private": site.private and "true",
        "site_accuracy_m": site.accuracy_m,
        "height_accuracy_m": site.height_accuracy_m,
    }
    return {key: getattr(site, key) for key in _CONTRACT_COLUMNS} | {key: v for key, v in optional.items() if v}


def write_rows(file: TextIO, rows: Sequence[Mapping[str, object]]) -> None:
    columns = dict.fromkeys([*_CONTRACT_COLUMNS, *(column for row in rows for column in row)])
    writer = csv.DictWriter(file, list(columns), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)


def write_sites(path: Path, sites: Iterable[Site]) -> None:
    """Replace the file in one step, so that a crash leaves the old list or the new one."""
    draft = path.with_name(f".{path.name}")
    with draft.open("w", encoding="utf-8", newline="") as file:
        write_rows(file, [site_row(site) for site in sites])
    draft.replace(path)


def read_entries(path: Path, model: type[_Entry], warn: Warn) -> list[tuple[str, _Entry]]:
    """Each row, after the words that say where it is."""
    (line, header), *rows = _table(path, read_text(path, warn))
    columns = _columns(f"{path}: line {line}", header, model, warn)
    entries, mistakes = [], []
    for line, cells in rows:
        place = f"{path}: line {line}"
        if cells != header:  # lists that were pasted together repeat it
            try:
                entries.append((place, model.model_validate(fold_case(_values(columns, cells, model), model))))
            except ValidationError as error:
                mistakes += [f"{place}: {mistake}" for mistake in describe(error, model)]
            except ValueError as error:
                mistakes.append(f"{place}: {error}")
    if mistakes:
        raise refusal(mistakes)
    return entries


def _table(path: Path, text: str) -> list[_Row]:
    """The header and the rows below it. The header shows the delimiter; what stands above it is a title."""
    for delimiter in _DELIMITERS:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip().strip("\u200b\ufeff") for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{path}: line {reader.line_num}: {error}. Is a quotation mark left open?") from None
        for i, (_, cells) in enumerate(rows):
            if len({_key(cell) for cell in cells} & set(_CONTRACT_COLUMNS)) >= 2:
                return [rows[i], *(row for row in rows[i + 1 :] if any(row[1]) and not row[1][0].startswith("#"))]
    raise InputError(f"{path}: no header row. The list starts with {','.join(_CONTRACT_COLUMNS)}.")


def _key(heading: str) -> str:
    key = re.sub(r"\W+", "_", heading.lower()).strip("_")
    return _SPELLED_OUT.get(key, key)


def _columns(place: str, header: list[str], model: type[SiteEntry], warn: Warn) -> list[str]:
    columns = [_key(heading) for heading in header]
    absent = [name for name in Receiver.model_fields if name not in columns]
    meant = {column: suggestion(column, absent) for column in columns if column not in Receiver.model_fields}
    mistakes = [f"{place}: column {name} is there twice." for name in model.model_fields if columns.count(name) > 1]
    for column, name in meant.items():
        if name:
            unit = " It is in metres above the WGS-84 ellipsoid." if name == "height_m" else ""
            mistakes.append(f"{place}: column {column!r} is not known. Did you mean {name}?{unit}")
        elif column:
            warn(f"{place}: column {column!r} is not used.")
    for name, field in model.model_fields.items():
        if field.is_required() and name in absent and name not in meant.values():
            mistakes.append(f"{place}: column {name} is missing.")
    if mistakes:
        raise refusal(mistakes)
    return columns


def _values(columns: list[str], cells: list[str], model: type[SiteEntry]) -> dict[str, str]:
    named = max(i for i, column in enumerate(columns) if column) + 1
    if any(cells[named:]):
        raise ValueError(f"has more cells than the {named} columns. Decimal commas need ';' between the cells.")
    values = {key: cell for key, cell in zip(columns, cells, strict=False) if cell and key in model.model_fields}
    height = _MAYBE_THOUSANDS.fullmatch(values.get("height_m", ""))
    if height and height[1] not in values.get("lat", "") + values.get("lon", ""):
        whole, decimal = re.sub("[.,]", "", height[0]), height[0].replace(",", ".")
        raise ValueError(f"height_m is {height[0]!r}, which may mean {whole} or {decimal}. Leave out the separator.")
    for key in values.keys() & {"lat", "lon", "height_m", "site_accuracy_m", "height_accuracy_m"}:
        values[key] = _number(values[key])
    return values


def _number(cell: str) -> str:
    """A number in the form that Python reads, or else the cell as it was, for the message."""
    plain = cell.translate(_PLAIN_NUMBER)
    if (re.search(r"\d[°'’ ]+\d", cell) and not re.fullmatch(r"\d['’ ]\d{3}([.,]\d*)?", cell)) or cell.endswith("'"):
        return cell  # degrees and minutes, or feet
    if "," in plain and "." in plain:
        plain = plain.replace(min(",.", key=plain.index), "")  # the first of the two groups thousands
    plain = plain.replace(",", ".")
    return plain if re.fullmatch(r"[-+\d.eE]+", plain) else cell
