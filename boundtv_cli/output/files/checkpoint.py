"""`checkpoint.h5`: the finished pieces of a run, with the config and inputs that they are for."""

import json
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.output.files.directory import remove_file, replace_file
from boundtv_cli.output.files.hdf5 import create

FORMAT_VERSION = 2
NAME = "checkpoint.h5"


@dataclass(frozen=True)
class StoredCheckpoint:
    """The content of a checkpoint file."""

    config: str
    """The resolved config, as YAML."""
    checksums: dict[str, str]
    """SHA-256 of each input file, by path."""
    pieces: dict[str, dict[str, Array]]


def save(
    path: Path, config: str, checksums: dict[str, str], pieces: dict[str, dict[str, Array]]
) -> None:
    """Replace the file in one step, so that a killed run leaves the old one or the new."""
    with replace_file(path, _is_checkpoint) as temporary, create(temporary) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file["config"] = config
        file["checksums"] = json.dumps(checksums)
        group = file.create_group("pieces")
        for name, piece in pieces.items():
            group.create_group(name).update(piece)


def remove(path: Path) -> None:
    """Remove the checkpoint, unless the file of that name is someone else's or was edited."""
    remove_file(path, _is_checkpoint)


def _is_checkpoint(path: Path) -> bool:
    try:
        load(path)
    except InputError:
        return False
    return True


def load(path: Path) -> StoredCheckpoint:
    """Read a checkpoint of this or an earlier format."""
    try:
        with h5py.File(path, "r") as file:
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"{path}: has format version {version}, and this boundtv reads up to "
                    f"{FORMAT_VERSION}. Upgrade boundtv, or run without --resume."
                )
            pieces = {
                name: {key: np.asarray(item[()]) for key, item in group.items()}
                for name, group in file["pieces"].items()
            }
            checksums = json.loads(file["checksums"][()])
            return StoredCheckpoint(file["config"].asstr()[()], checksums, pieces)
    except (OSError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path}: is not a boundtv checkpoint ({error}). Run without --resume to start again."
        ) from error
