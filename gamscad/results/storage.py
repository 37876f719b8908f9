"""Write and read a model's JSON file. `schema.py` says what is in it."""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any
from uuid import uuid4

from gamscad.errors import GamscadError, StorageError
from gamscad.results import schema
from gamscad.results.record import Record

FORMAT = "gamscad"
FORMAT_VERSION = 2


def write(record: Record, path: str | PathLike[str]) -> None:
    content = {"format": FORMAT, "format_version": FORMAT_VERSION} | schema.dump(record)
    text, target = json.dumps(content, allow_nan=False), Path(path).resolve()
    draft = target.with_name(f".{uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            if target.exists():  # before anything is written, as the old file may be private
                shutil.copymode(target, draft)
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | PathLike[str], context: Mapping[str, Any]) -> Record:
    try:
        content = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError):
        raise StorageError(
            f"{path} is not valid JSON: it is cut short, or was not written by save(). "
            "Save the model again, or read a pickle with pickle.load."
        ) from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise StorageError(f"{path} is not a gamscad model. load() reads what save() writes.")
    version = content.get("format_version")
    if version not in (1, FORMAT_VERSION) or isinstance(version, bool):
        raise StorageError(
            f"{path} has format version {version!r}, and this gamscad reads versions 1 to "
            f"{FORMAT_VERSION}. If the file is newer, upgrade gamscad."
        )
    try:
        return schema.restore(content, context)
    except StorageError:
        raise
    except (
        GamscadError,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        RecursionError,
    ) as error:
        raise StorageError(
            f"{path} is damaged ({type(error).__name__}: {error}). Save the model again."
        ) from None
