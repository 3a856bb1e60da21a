"""Old names, until their last user has moved."""

from pathlib import Path

import pandas as pd

from runs.store.files import csv_text as csv_text
from runs.store.files import replacing
from runs.store.folders import load as load
from runs.store.writer import save as save


def write_table(frame: pd.DataFrame, folder: Path, name: str) -> None:
    with replacing(folder / f"{name}.parquet") as partial:
        frame.to_parquet(partial, index=False)


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    path.write_bytes(csv_text(frame).encode())
