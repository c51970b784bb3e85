"""Reads the data files that a study names, in the settings that a DGP annotates as a DataFrame."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from dgp.errors import InputError
from dgp.settings import keywords
from simlab.study.identity import short_digest


@dataclass(frozen=True, eq=False)
class DataFile:
    """A file that has been read. Its table goes to each worker once, and its digest into recipes.

    A text's line ends do not count in ``digest``, since git changes them. In an earlier release
    they did, and ``former_digest`` is what that gave the text with Windows line ends.
    """

    table: pd.DataFrame
    digest: str
    former_digest: str


class DataFiles:
    """Reads the files that one DGP's settings name, each only once, relative to a folder."""

    def __init__(self, simulate: Callable[..., Any], folder: Path) -> None:
        self._frame_keys = [
            key
            for key, parameter in keywords(simulate).items()
            if "DataFrame" in str(parameter.annotation)
        ]
        self._folder = folder
        self._files_by_name: dict[str, DataFile] = {}

    def named_in(self, settings: Mapping[str, Any]) -> dict[str, DataFile]:
        """The files that some settings name, by the key of the setting."""
        files = {}
        for key in self._frame_keys:
            name = settings.get(key)
            if not isinstance(name, str):
                continue
            if name not in self._files_by_name:
                self._files_by_name[name] = self._read(name, key)
            files[key] = self._files_by_name[name]
        return files

    def _read(self, name: str, key: str) -> DataFile:
        from simlab.data.files import read_table  # slow to import, and seldom needed

        path = self._folder / Path(name).expanduser()
        try:
            table = read_table(path, as_it_is=True)
        except InputError as error:
            raise InputError(f"{name}: {error.problem}", key) from None
        return DataFile(table, *_digests(path.read_bytes()))


def _digests(content: bytes) -> tuple[str, str]:
    """The ``digest`` and the ``former_digest`` of a file's content."""
    if b"\0" in content:  # this is how git tells a binary file
        digest = short_digest(content)
        return digest, digest
    unix_text = content.replace(b"\r\n", b"\n")
    windows_text = content if b"\r\n" in content else content.replace(b"\n", b"\r\n")
    return short_digest(unix_text), short_digest(windows_text)
