"""The columns that some of the public trials lack."""

from collections.abc import Callable

import numpy as np
import pandas as pd

_DIGITS = 10  # a logarithm's last ones differ between processors, and would change the checksum


def _licorice(table: pd.DataFrame) -> pd.DataFrame:
    pain = table["pacu30min_throatPain"]
    return table.assign(sore_throat=(pain > 0).astype("Int64").where(pain.notna()))


def _strep_tb(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(improved=table["improved"].astype(int))


def _liver(table: pd.DataFrame) -> pd.DataFrame:
    tests = ("ALT.M", "ALP.B", "ALT.B", "AST.B", "TBL.B")
    return table.assign(**{f"log_{name}": np.log(table[name]).round(_DIGITS) for name in tests})


def _pbc(table: pd.DataFrame) -> pd.DataFrame:
    death, log_bili = (table["status"] == 2).astype(int), np.log(table["bili"]).round(_DIGITS)
    return table.assign(death=death, log_bili=log_bili, trt=table["trt"].astype(int))


def _udca(table: pd.DataFrame) -> pd.DataFrame:
    dates = table.filter(like=".dt").apply(pd.to_datetime)
    entry, last = dates.pop("entry.dt"), dates.pop("last.dt")
    first = dates.min(axis=1)
    return table.assign(time=(first.fillna(last) - entry).dt.days, status=first.notna().astype(int))


DERIVED: dict[str, Callable[[pd.DataFrame], pd.DataFrame]] = {
    "licorice": _licorice,
    "strep_tb": _strep_tb,
    "liver": _liver,
    "pbc": _pbc,
    "udca": _udca,
}
