"""Settings that name a data file: those of a DGP that are annotated as a DataFrame."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from dgp.errors import InputError
from dgp.settings import keywords


@dataclass(frozen=True, eq=False)
class DataFile:
    """The table travels to each worker once, and the digest into the recipe of the results.

    A text's line ends do not count, since git changes them. They did in ``former_digest``.
    """

    table: pd.DataFrame
    digest: str
    former_digest: str


class DataFiles:
    """Reads each file once, relative to a folder."""

    def __init__(self, simulate: Callable[..., Any], folder: Path) -> None:
        self._keys = [k for k, p in keywords(simulate).items() if "DataFrame" in str(p.annotation)]
        self._folder = folder
        self._read: dict[str, DataFile] = {}

    def named_in(self, settings: Mapping[str, Any]) -> dict[str, DataFile]:
        """The files of these settings, by key."""
        names = {key: settings[key] for key in self._keys if isinstance(settings.get(key), str)}
        for key, name in names.items():
            if name not in self._read:
                from simlab.data.files import read_table  # slow to import, and seldom needed

                path = self._folder / Path(name).expanduser()
                try:
                    table = read_table(path, as_it_is=True)
                except InputError as error:
                    raise InputError(f"{name}: {error.problem}", key) from None
                self._read[name] = DataFile(table, *_digests(path.read_bytes()))
        return {key: self._read[name] for key, name in names.items()}


def _digests(content: bytes) -> list[str]:
    versions = [content, content]
    if b"\0" not in content:  # as git tells a text
        plain = content.replace(b"\r\n", b"\n")
        versions = [plain, content if content != plain else plain.replace(b"\n", b"\r\n")]
    return [hashlib.sha256(version).hexdigest()[:16] for version in versions]
