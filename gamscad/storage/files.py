"""Write and read a model's JSON file. `format_4.py` says what is in it."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
from collections import ChainMap
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any
from uuid import uuid4

from gamscad._fields import Damaged, Field
from gamscad._version import __version__
from gamscad.errors import InputError, StorageError
from gamscad.reports.state import FitState
from gamscad.storage import format_1, format_2, format_3, format_4

FORMAT = "gamscad"
FORMAT_VERSION = 4


def write(state: FitState, path: str | PathLike[str]) -> None:
    content: dict[str, Any] = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
    }
    content |= format_4.dump(state)
    text = json.dumps(content | {"checksum": checksum(content)}, allow_nan=False)
    try:
        parts = filter(None, [state, state.dispersion, *state.others])
        _restore(json.loads(text), ChainMap(*(part.spec.scope.own_names() for part in parts)))
    except (Damaged, InputError) as error:
        raise StorageError(f"The model is not saved, as it could not be loaded. {error}") from None
    replace_file(path, text)


def replace_file(path: str | PathLike[str], text: str) -> None:
    """All at once, so that a failure leaves the old file as it was."""
    target = Path(path).resolve()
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


def read(path: str | PathLike[str], context: Mapping[str, Any]) -> FitState:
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
    if type(version) is not int or not 1 <= version <= FORMAT_VERSION:
        raise StorageError(
            f"{path} has format version {version!r}, and gamscad {__version__} reads "
            f"versions 1 to {FORMAT_VERSION}. If the file is newer, upgrade gamscad."
        )
    try:
        return _restore(content, context)
    except StorageError:
        raise
    except (Damaged, InputError) as error:
        raise StorageError(f"{path} is damaged. {error} Save the model again.") from None


def checksum(content: dict[str, Any]) -> str:
    """Shows an edit or a flipped bit that leaves a valid model, but another one."""
    rest = {key: value for key, value in content.items() if key != "checksum"}
    return hashlib.sha256(json.dumps(rest, sort_keys=True).encode()).hexdigest()


def _restore(content: dict[str, Any], context: Mapping[str, Any]) -> FitState:
    try:
        saved, version = Field(content), content["format_version"]
        for upgrade in (format_1.upgrade, format_2.upgrade, format_3.upgrade)[version - 1 :]:
            saved = upgrade(saved)
        state = format_4.restore(saved, context)
        if version > 1 and content.get("checksum") != checksum(content):
            raise Damaged("It has changed since it was saved.")
    except RecursionError:
        raise Damaged("It is nested too deeply.") from None
    return state
