"""Makes wind.nc, the invented wind of the `wind` example: python -m parst.examples.make_wind FILE."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

SPEED = 2.5  # m/s
MEANDER = 0.5  # m/s
WAVELENGTH = 8000.0  # m


def wind() -> xr.Dataset:
    """A wind that backs by 25 degrees in an hour, with a meander that drifts east.

    u does not vary with x, nor v with y, so the wind has no divergence, even after interpolation.
    """
    minutes = np.arange(0, 61, 10)
    x = np.linspace(0, 12000, 25)
    y = np.linspace(0, 8000, 17)
    hours, north, east = np.meshgrid(minutes / 60, y, x, indexing="ij")
    heading = np.radians(12 + 25 * hours)
    u = SPEED * np.cos(heading) * (0.85 + 0.3 * north / y[-1])
    v = SPEED * np.sin(heading) + MEANDER * np.sin(2 * np.pi * (east / WAVELENGTH - hours / 2))
    dimensions = ("time", "y", "x")
    return xr.Dataset(
        {
            "u10": (dimensions, u.astype("f4"), {"units": "m s-1", "standard_name": "eastward_wind"}),
            "v10": (dimensions, v.astype("f4"), {"units": "m s-1", "standard_name": "northward_wind"}),
        },
        coords={
            "time": ("time", minutes.astype("i4"), {"units": "minutes since 2024-06-01 12:00:00"}),
            "y": ("y", y, {"units": "m", "axis": "Y"}),
            "x": ("x", x, {"units": "m", "axis": "X"}),
        },
        attrs={"title": "An invented wind for parst's example", "Conventions": "CF-1.8"},
    )


if __name__ == "__main__":
    if len(sys.argv) != 2 or Path(sys.argv[1]).exists():
        sys.exit("Give the name of a new file.")
    wind().to_netcdf(sys.argv[1], engine="scipy")
