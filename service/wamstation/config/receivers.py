"""`receivers.csv`, read as spreadsheets save it."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import TextIO, TypeVar

from pydantic import ValidationError

from wamstation.base.runtime.errors import InputError, Warn, warn_on_stderr
from wamstation.config.fields import HEIGHT_KEYS
from wamstation.config.mistakes import describe, did_you_mean, fold_case, refusal, suggestion
from wamstation.config.quantities import doubtful_separator, two_readings
from wamstation.config.sites import Receiver, SiteEntry, check_together
from wamstation.config.text import read_text
from wamstation.settings import Site

_Entry = TypeVar("_Entry", bound=SiteEntry)
_Row = tuple[int, list[str]]

_DELIMITERS = ",;\t|"
_CONTRACT_COLUMNS = "name", "lat", "lon", "height_m"
_COORDINATE = re.compile(r"^\W*[NSEW]?\s*\d")
_SPELLED_OUT = {
    "latitude": "lat",
    "longitude": "lon",
    "long": "lon",
    "lng": "lon",
    "heightm": "height_m",
    "host_port": "host",
}
_LENGTH_COLUMNS = {*HEIGHT_KEYS, "site_accuracy_m", "height_accuracy_m"}


def read_sites(path: Path, warn: Warn = warn_on_stderr) -> list[Site]:
    return [entry.site for entry in _read_checked(path, SiteEntry, warn)]


def read_list(path: Path, warn: Warn = warn_on_stderr) -> Sequence[SiteEntry]:
    """As a station reads it if it has a column for the host or the port, and otherwise as a replay does."""
    (_, header), *_ = _table(path, read_text(path, warn=lambda _: None))
    return _read_checked(path, Receiver if {"host", "port"} & set(map(_key, header)) else SiteEntry, warn)


def _read_checked(path: Path, model: type[_Entry], warn: Warn) -> list[_Entry]:
    entries = read_entries(path, model, warn)
    if not entries:
        raise InputError(f"{path}: lists no receiver.")
    check_together(entries, warn)
    return [entry for _, entry in entries]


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
                values = _values(columns, cells, model)
                entries.append((place, entry := model.model_validate(fold_case(values, model))))
                for key in HEIGHT_KEYS:
                    if values.get(key, "").endswith("’"):  # a foot mark that a word processor has curled, or a slip
                        warn(
                            f"{place}: {key} {values[key]} is read as feet, {getattr(entry, key):.1f} m. Write ft or m."
                        )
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
            whole = [(reader.line_num, cells) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{path}: line {reader.line_num}: {error}. Is a quotation mark left open?") from None
        rows = [(line, [cell.strip().strip("\u200b\ufeff") for cell in cells]) for line, cells in whole]
        for i, (_, cells) in enumerate(rows):
            if len({_key(cell) for cell in cells} & set(_CONTRACT_COLUMNS)) >= 2:
                _check_quotation_marks(path, whole, delimiter)
                return [rows[i], *(row for row in rows[i + 1 :] if any(row[1]) and not row[1][0].startswith("#"))]
    raise InputError(f"{path}: no header row. The list starts with {','.join(_CONTRACT_COLUMNS)}.")


def _check_quotation_marks(path: Path, rows: list[_Row], delimiter: str) -> None:
    """A note may have several lines. But where one of them reads as a receiver, a stray mark has swallowed that."""
    for (before, _), (_, cells) in pairwise([(0, []), *rows]):
        for line in (line for cell in cells for line in cell.split("\n")[1:]):
            parts = line.split(delimiter)
            if len(parts) >= len(_CONTRACT_COLUMNS) - 1 and sum(bool(_COORDINATE.search(each)) for each in parts) >= 2:
                raise InputError(
                    f"{path}: line {before + 1}: a quotation mark is left open, and takes in the receivers below it. "
                    "Remove it, or close it on that line."
                )


def _key(heading: str) -> str:
    key = re.sub(r"\W+", "_", heading.lower()).strip("_")
    return _SPELLED_OUT.get(key, key)


def _columns(place: str, header: list[str], model: type[SiteEntry], warn: Warn) -> list[str]:
    columns = [_key(heading) for heading in header]
    present = {*columns, *(HEIGHT_KEYS if set(HEIGHT_KEYS) & set(columns) else ())}
    absent = [name for name in Receiver.model_fields if name not in present]
    meant = {column: suggestion(column, absent) for column in columns if column not in Receiver.model_fields}
    mistakes = [f"{place}: column {name} is there twice." for name in model.model_fields if columns.count(name) > 1]
    for column, name in meant.items():
        if name:
            mistakes.append(f"{place}: column {column!r} is not known. {did_you_mean(name)}")
        elif column:
            warn(f"{place}: column {column!r} is not used.")
    for name, field in model.model_fields.items():
        if field.is_required() and name in absent and name not in meant.values():
            other = " Add it, or height_msl_m for heights above sea level." if name == "height_m" else ""
            mistakes.append(f"{place}: column {name} is missing.{other}")
    if mistakes:
        raise refusal(mistakes)
    return columns


def _values(columns: list[str], cells: list[str], model: type[SiteEntry]) -> dict[str, str]:
    named = max(i for i, column in enumerate(columns) if column) + 1
    if any(cells[named:]):
        raise ValueError(f"has more cells than the {named} columns. Decimal commas need ';' between the cells.")
    values = {key: cell for key, cell in zip(columns, cells, strict=False) if cell and key in model.model_fields}
    for key in values.keys() & _LENGTH_COLUMNS:
        if separator := doubtful_separator(values[key]):  # it marks decimals if it does in the coordinates
            if separator in values.get("lat", "") + values.get("lon", ""):
                values[key] = values[key].replace(",", ".")
            else:
                raise ValueError(f"{key} {two_readings(values[key])}")
    return values
