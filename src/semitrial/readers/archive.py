"""The zip archive of an .xlsx workbook: what to know, or to put right, before calamine reads it."""

import io
import re
import zipfile
from functools import reduce
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

from semitrial.base import limits
from semitrial.errors import InputError

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>/]*>(?!</)')
_ERROR_CELL = re.compile(
    rb'(<(?:\w+:)?c [^>]*t="e"[^>/]*>(?:(?!</(?:\w+:)?c>).)*?<(?:\w+:)?v>)[^<]*'
)
_DURATION = re.compile(rb'(numFmtId)="46"|(formatCode)="[^"]*\[[hms]+\][^"]*"', re.IGNORECASE)


def check_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.at_most(unpacked, limits.FILE_BYTES, f"bytes in {path.name} once unpacked")
        names = [name.lower() for name in archive.namelist()]
    if not any("workbook." in name or name == "content.xml" for name in names):
        raise InputError(f"{path.name} is a zip archive, but not a workbook. Unpack it first.")


def sheet_areas(path: Path) -> dict[str, int]:
    """The cells up to each sheet's last filled row and column, all of which calamine allocates."""
    with zipfile.ZipFile(path) as archive:
        areas = {
            PurePosixPath(name).name: _area(archive, name)
            for name in archive.namelist()
            if name.startswith("xl/worksheets/") and name.endswith(".xml")
        }
        if max(areas.values(), default=0) <= limits.FILE_CELLS:
            return {}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    files = {link.get("Id"): PurePosixPath(link.get("Target", "")).name for link in links}
    return {
        sheet.get("name", ""): areas.get(files.get(link, ""), 0)
        for sheet in book.iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id")
    }


def repacked(path: Path, without_durations: bool = False) -> io.BytesIO:
    """A copy that calamine accepts. It refuses an archive whose two records of a member's time
    differ, and a sheet with one of Excel's newer errors, such as #SPILL!.
    """
    copy = io.BytesIO()
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(copy, "w") as out:
        for name in dict.fromkeys(archive.namelist()):
            content = archive.read(name)
            if name.startswith("xl/worksheets/"):
                content = _ERROR_CELL.sub(rb"\1#N/A", content)
            elif name == "xl/styles.xml" and without_durations:
                content = _DURATION.sub(rb'\1\2="0"', content)
            out.writestr(name, content)
    copy.seek(0)
    return copy


def _area(archive: zipfile.ZipFile, name: str) -> int:
    rows, letters, tail = 0, {b"A"}, b""
    with archive.open(name) as xml:
        while block := xml.read(1 << 22):
            if found := _FILLED_CELL.findall(tail + block):
                rows = int(found[-1][1])
                letters.update(column for column, _ in found)
            tail = block[-200:]
    return rows * max(reduce(lambda n, c: 26 * n + c - 64, each, 0) for each in letters)
