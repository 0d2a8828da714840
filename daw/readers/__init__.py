"""Users' files: text tables, .xlsx, .npy and netCDF, as people save them."""

from pathlib import Path
from typing import Any

from daw.readers import arrays, sheets, table, text
from daw.readers.series import MAX_BYTES, Options, Series

__all__ = ["Options", "Series", "read_series"]

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"\x80": "a pickle, which could run code when opened; save the array with numpy.save",
    b"PAR1": "a Parquet file; save it as CSV, .npy or netCDF",
    b"MATLAB": "a MATLAB file; save it as CSV, .npy or netCDF",
}


def read_series(path: str | Path, **options: Any) -> Series:
    """Read a time series. The kind of file is told from its content, not from its name.

    Args:
        path: A text table, an .xlsx workbook, an .npy array or a netCDF file.
        options: The fields of `Options`, for what the file leaves ambiguous.

    Returns:
        The complete rows in time order, with `notes` on what was read and what was left out.
    """
    path, settings = Path(path).expanduser(), Options(**options)
    try:
        if not path.is_file():
            raise ValueError("this is not a file" if path.exists() else "there is no such file")
        if (size := path.stat().st_size) > MAX_BYTES:
            raise ValueError(f"it has {size / 1e9:.1f} GB; the limit is {MAX_BYTES / 1e9:.0f} GB")
        with path.open("rb") as file:
            start = file.read(8)
        for magic, reason in _REFUSED.items():
            if start.startswith(magic) and (magic != b"MATLAB" or path.suffix == ".mat"):
                raise ValueError(f"this is {reason}")
        if start.startswith(b"\x93NUMPY"):
            return arrays.read_npy(path, settings)
        if start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
            return arrays.read_netcdf(path, settings)
        split = sheets.read_grid if start.startswith(b"PK\x03\x04") else text.read_grid
        return table.series_of(split(path, settings), settings)
    except OSError as error:
        raise ValueError(f"{path}: it cannot be read: {error.strerror or error}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
