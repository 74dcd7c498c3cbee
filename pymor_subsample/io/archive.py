"""Nested plain data in one file: a ZIP archive of JSON and `.npy` arrays, replaced atomically. No pickle."""

import json
import math
import zipfile
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .folder import replacing
from .limits import check_unpacked
from .matrices.npy import read_member

INDEX = "index.json"


def write_archive(path: Path, kind: str, version: int, data: dict[str, object]) -> None:
    with replacing(path) as file:
        dump_archive(file, kind, version, data)


def dump_archive(file: BinaryIO, kind: str, version: int, data: dict[str, object]) -> None:
    arrays: dict[str, np.ndarray] = {}

    def encode(value: object) -> object:
        if isinstance(value, dict):
            return {key: encode(entry) for key, entry in value.items()}
        if isinstance(value, list):
            return [encode(entry) for entry in value]
        if isinstance(value, np.ndarray):
            name = f"{len(arrays)}.npy"
            arrays[name] = value
            return {"$array": name}
        value = value.item() if isinstance(value, np.generic) else value
        return {"$float": str(value)} if isinstance(value, float) and not math.isfinite(value) else value

    index = json.dumps(encode({"kind": kind, "format": version} | data), indent=1, allow_nan=False)
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(INDEX, index)
        for name, array in arrays.items():
            with archive.open(name, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_archive(path: Path, kind: str, version: int) -> dict[str, Any]:
    """The data of a file of this `kind`, in a format no newer than `version`."""

    @cache
    def array(name: str) -> np.ndarray:
        return read_member(archive, name)

    def decode(entry: dict[str, Any]) -> Any:
        if "$array" in entry:
            return array(entry["$array"])
        return float(entry["$float"]) if "$float" in entry else entry

    try:
        with zipfile.ZipFile(path) as archive:
            check_unpacked(sum(member.file_size for member in archive.infolist()), path.stat().st_size)
            index = archive.read(INDEX)
            header = json.loads(index)
            if header["kind"] != kind:
                raise KeyError("kind")
            if type(header["format"]) is not int or header["format"] < 1:
                raise ValueError("its format has no number")
            if header["format"] <= version:
                return json.loads(index, object_hook=decode)
    except PermissionError:
        raise
    except Exception as error:  # a user's file: zipfile, json and NumPy raise a dozen types on damaged ones
        raise ValueError(f"{path} is damaged, or no {kind} ({error}); it was left as it is") from None
    raise ValueError(
        f"{path} is a {kind} of format {header['format']}, newer than format {version} of this release; "
        "upgrade pymor_subsample to read it"
    )
