"""The bytes and text of users' files, and their formats: a healthy file is never called damaged."""

import codecs
import io
import os
import re
import zipfile
from pathlib import Path
from typing import NamedTuple, TypeGuard

from device_models._io.errors import InputError, warn

MAX_FILE_BYTES = 256 * 2**20
MAX_DOCUMENT_BYTES = 32 * 2**20  # TOML and JSON, which take far more memory once parsed

_AS_CSV = "save its table as CSV"
_AS_FRAME = "load it with pandas and pass the DataFrame, or save that as CSV"
_UNPACK = "unpack it first"


class Format(NamedTuple):
    name: str
    remedy: str = ""

    @property
    def holds_tables(self) -> bool:
        return "CSV" in self.remedy or "export" in self.remedy

    @property
    def refusal(self) -> str:
        return f"this is {self.name}, which is not read here" + (self.remedy and f"; {self.remedy}")


XLSX = Format("an Excel workbook", _AS_CSV)
HDF5 = Format("an HDF5 or netCDF-4 file", _AS_CSV)
NETCDF3 = Format("a netCDF-3 file", _AS_CSV)
NPY = Format("a NumPy array (.npy)", _AS_CSV)
NPZ = Format("a NumPy archive (.npz)", _AS_CSV)
_PICKLE = Format(
    "a Python pickle",
    "loading one can run any code; if you trust it, load it yourself and pass what it holds",
)

# The first match counts: a MATLAB 7.3 file is HDF5 behind a header of its own.
_SIGNATURES = {
    rb"MATLAB \d\.\d MAT-file": Format("a MATLAB file (.mat)", "save it as CSV with writetable"),
    rb"(?:.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n": HDF5,
    rb"CDF[\x01\x02\x05]": NETCDF3,
    rb"\x93NUMPY": NPY,
    rb"\x80[\x02-\x05]|\(dp[01]\n|\(lp[01]\n|c(?:copy_reg|numpy|pandas)[\w.]*\n": _PICKLE,
    rb"PAR1[\x00-\x1f]": Format("a Parquet file", _AS_FRAME),
    rb"ARROW1\x00|FEA1\x00": Format("a Feather (Arrow) file", _AS_FRAME),
    rb"SQLite format 3\x00": Format(
        "an SQLite database", "QCoDeS exports a run of one with dataset.export('netcdf')"
    ),
    rb"\xd0\xcf\x11\xe0": Format("an old .xls workbook", "save it as .xlsx or CSV"),
    rb"\x0e\x03\x13\x01": Format("an HDF4 file", _AS_CSV),
    rb"TDSm": Format("a LabVIEW TDMS file", _AS_CSV),
    rb"CPYU?A \d": Format("an Origin project", _AS_CSV),
    rb"QISKIT[\x01-\x1f]": Format("a QPY file of Qiskit circuits", "give the measured data"),
    rb"\x1f\x8b": Format("a gzip archive", _UNPACK),
    rb"BZh[1-9]1AY": Format("a bzip2 archive", _UNPACK),
    rb"\xfd7zXZ": Format("an xz archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": Format("a Zstandard archive", _UNPACK),
    rb"7z\xbc\xaf": Format("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": Format("a RAR archive", _UNPACK),
    rb".{257}ustar[\x00 ][0 ]": Format("a tar archive", _UNPACK),
    rb"%PDF-": Format("a PDF document"),
    rb"\x89PNG": Format("a PNG image"),
    rb"\xff\xd8\xff": Format("a JPEG image"),
    rb"version https://git-lfs": Format("a Git LFS pointer", "fetch the data with git lfs pull"),
    rb"(?i)\s*<(?:!doctype html|html)": Format("a web page", "download the raw file"),
    rb"<\?xml": Format("an XML document", _AS_CSV),
}
_ZIP_MEMBERS = {
    r"xl/workbook\.bin": Format("a binary Excel workbook (.xlsb)", "save it as .xlsx or CSV"),
    r"xl/.*": XLSX,
    r".*\.npy": NPZ,
    r"content\.xml": Format("an OpenDocument file (.ods)", "save it as .xlsx or CSV"),
    r"word/.*": Format("a Word document"),
    r"Index/.*\.iwa": Format("an Apple Numbers file", "export it as .xlsx or CSV"),
    r"(?:.*/)?(?:\.zgroup|zarr\.json)": Format("a Zarr store", "open it with xarray and pass that"),
    r".*/data\.pkl": _PICKLE,
}
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8-sig",
}


def format_of(data: bytes) -> Format | None:
    """None for text, and for a binary file of no known kind."""
    if not data.startswith(b"PK\x03\x04"):
        return next((f for mark, f in _SIGNATURES.items() if re.match(mark, data, re.S)), None)
    try:
        names = zipfile.ZipFile(io.BytesIO(data)).namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return Format("a damaged or incomplete ZIP file (as .xlsx and .npz are)", "copy it again")
    for pattern, kind in _ZIP_MEMBERS.items():
        if any(re.fullmatch(pattern, name) for name in names):
            return kind
    return Format("a ZIP archive", _UNPACK)


def is_path(source: object) -> TypeGuard[str | Path]:
    return isinstance(source, str | os.PathLike)


def read_bytes(path: str | Path, *, limit: int = MAX_FILE_BYTES) -> bytes:
    """A file's content, refused unread if it is larger than `limit` bytes."""
    try:
        with Path(path).open("rb") as file:
            size = Path(path).stat().st_size  # 0 for a pipe
            data = file.read(limit + 1) if size <= limit else b""
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    if max(size, len(data)) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit / 2**20:g} MiB")
    return data


def read_text(path: str | Path, *, limit: int = MAX_DOCUMENT_BYTES) -> str:
    """A file's text, without a byte-order mark and with every line ending in a line feed."""
    return decode(read_bytes(path, limit=limit), str(path))


def decode(data: bytes, source: str) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or, failing those, the Western Windows code page."""
    if kind := format_of(data):
        raise InputError(f"{source}: {kind.refusal}")
    marked = [encoding for marks, encoding in _BYTE_ORDER_MARKS.items() if data.startswith(marks)]
    # Without a mark, mostly-ASCII UTF-16 has a zero in every other byte.
    start, wide = data[:400], ("utf-16-be", "utf-16-le")
    guessed = [wide[offset] for offset in (0, 1) if start[offset::2].count(0) > len(start) / 4]
    try:
        text = data.decode([*marked, *guessed, "utf-8"][0])
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(
                f"{source}: byte {error.start} is not valid {error.encoding}; the file is damaged"
            ) from None
        text = data.decode("cp1252", errors="replace")
        # µ is the same byte in the common code pages. Any other letter is a guess.
        if "\0" not in text and not text.replace("µ", "").isascii():
            remedy = "if names look wrong, save it as UTF-8"
            warn(f"{source}: not UTF-8, so it was read as Windows-1252; {remedy}")
    if "\0" in text:
        raise InputError(f"{source}: this is a binary file of an unknown kind, not text")
    # Marks are also left inside files that were joined, and old DOS tools end on Ctrl-Z.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
