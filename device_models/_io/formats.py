"""What kind of file some bytes are, so that a healthy one is never called damaged."""

import io
import re
import zipfile
from dataclasses import dataclass

from device_models._io.errors import InputError

_AS_CSV = "save its table as CSV"
_AS_FRAME = "load it with pandas and pass the DataFrame, or save that as CSV"
_UNPACK = "unpack it first"


@dataclass(frozen=True)
class Format:
    name: str
    remedy: str = ""

    @property
    def holds_tables(self) -> bool:
        return "CSV" in self.remedy or "export" in self.remedy

    def refusal(self, source: object) -> InputError:
        remedy = f"; {self.remedy}" if self.remedy else ""
        return InputError(f"{source}: this is {self.name}, which is not read here{remedy}")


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


def format_of(data: bytes) -> Format | None:
    """None for text, and for a binary file of no known kind."""
    if data.startswith(b"PK\x03\x04"):
        return _zip_format(data)
    return next((kind for mark, kind in _SIGNATURES.items() if re.match(mark, data, re.S)), None)


def _zip_format(data: bytes) -> Format:
    try:
        names = zipfile.ZipFile(io.BytesIO(data)).namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return Format("a damaged or incomplete ZIP file (as .xlsx and .npz are)", "copy it again")
    for pattern, kind in _ZIP_MEMBERS.items():
        if any(re.fullmatch(pattern, name) for name in names):
            return kind
    return Format("a ZIP archive", _UNPACK)
