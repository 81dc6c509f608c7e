"""Every published version as plain files, from which the database can always be built again.

`versions/<study>/<scenario>/<n>.json` describes a version and names its tables' files, `tables/<sha256>.parquet`.
Input files that it keeps lie in `inputs/<sha256>`. Versions share the files that they have in common.
"""

import json
import re
import shutil
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import BaseModel, ValidationError

from evsite_pipeline.errors import HomeError, InputError
from evsite_pipeline.store.frames import LazyFrames
from evsite_pipeline.store.home import Home, write_atomically
from evsite_pipeline.study.files import file_hash
from evsite_pipeline.study.load import STUDY_FILE, outline
from evsite_pipeline.tables import PUBLISHED
from evsite_pipeline.tables.schema import to_frame
from evsite_pipeline.wording import suggestion

_OUR_FILE = re.compile(r"[0-9a-f]{64}(\.parquet)?|\.[0-9a-f]{32}\.part")


class VersionKey(NamedTuple):
    study: str
    scenario: str
    version: int

    def __str__(self) -> str:
        return f"{self.study}/{self.scenario}@{self.version}"


class Manifest(BaseModel, frozen=True):
    """What is stored about a version. Later formats may only add fields that have defaults."""

    study: str
    scenario: str
    version: int
    created_at: datetime
    fingerprint: str
    code_version: str
    libraries: dict[str, str]
    settings: dict[str, Any]
    tables: dict[str, list[str]]
    inputs: dict[str, str] = {}
    """The hash of each kept input file and of its study.toml, by name."""
    written_fingerprint: str = ""
    failed_checks: dict[str, str] = {}
    """The finding of each check that warned."""

    @property
    def key(self) -> VersionKey:
        return VersionKey(self.study, self.scenario, self.version)


class Archive:
    def __init__(self, home: Home) -> None:
        self._home = home
        self._versions, self._tables = home.archive / "versions", home.archive / "tables"
        self._inputs = home.archive / "inputs"

    def versions(self, study: str | None = None, scenario: str | None = None) -> list[VersionKey]:
        """Oldest first within each study and scenario."""
        found = (
            VersionKey(path.parent.parent.name, path.parent.name, int(path.stem))
            for path in self._versions.glob("*/*/*.json")
            if path.stem.isdecimal()
        )
        return sorted(key for key in found if study in (None, key.study) and scenario in (None, key.scenario))

    def newest(self, study: str, scenario: str) -> Manifest | None:
        """The newest version, unless there is none or it cannot be read."""
        numbers = [path.stem for path in (self._versions / study / scenario).glob("*.json") if path.stem.isdecimal()]
        try:
            return self.manifest(VersionKey(study, scenario, max(map(int, numbers)))) if numbers else None
        except HomeError:
            return None

    def select(self, study: str | None, scenario: str | None = None, version: int | None = None) -> list[VersionKey]:
        """The versions that a user names, of which there must be one. A study's folder stands for its name."""
        keys = self.versions()
        if not keys:
            raise InputError(f"{self._home.root} holds no results. Run a study first, or name another home.")
        if study and study not in {key.study for key in keys} and (Path(study) / STUDY_FILE).is_file():
            study = outline(Path(study).resolve())[0]
        for field, wanted in (("study", study), ("scenario", scenario), ("version", version)):
            known = dict.fromkeys(str(getattr(key, field)) for key in keys)
            if wanted is not None and not (keys := [key for key in keys if getattr(key, field) == wanted]):
                raise InputError(f'{self._home.root} holds no {field} "{wanted}". {suggestion(str(wanted), known)}')
        return keys

    def find(self, study: str, scenario: str, version: int | None = None) -> Manifest:
        """The version that a user names; by default the newest."""
        return self.manifest(self.select(study, scenario, version)[-1])

    def manifest(self, key: VersionKey) -> Manifest:
        try:
            return Manifest.model_validate_json(self._path(key).read_bytes())
        except (ValidationError, FileNotFoundError):
            raise _damaged(self._path(key), key) from None

    def table(self, manifest: Manifest, name: str) -> pa.Table:
        """A version's table in today's layout: columns and tables that came later are null and empty."""
        if name == "versions":
            row = {
                "created_at": manifest.created_at.replace(tzinfo=None),
                "fingerprint": manifest.fingerprint,
                "settings": json.dumps(manifest.settings, ensure_ascii=False),
                "code_version": manifest.code_version,
                "libraries": json.dumps(manifest.libraries),
            }
            return pa.Table.from_pylist([row], PUBLISHED[name].schema)
        parts = [PUBLISHED[name].to_arrow(None)]
        for sha256 in manifest.tables.get(name, []):
            if not _holds(self._file(sha256), sha256):
                raise _damaged(self._file(sha256), manifest.key)
            parts.append(pq.ParquetFile(self._file(sha256)).read(use_threads=False))
        return pa.concat_tables(parts, promote_options="default")

    def frames(self, manifest: Manifest) -> Mapping[str, pd.DataFrame]:
        return LazyFrames(PUBLISHED, lambda name: to_frame(self.table(manifest, name)))

    def keep(self, source: Path) -> str:
        """Copy a Parquet file in, or mend the copy that is there. Returns its hash."""
        sha256 = file_hash(source)
        if not _holds(self._file(sha256), sha256):
            write_atomically(self._file(sha256), source)
        return sha256

    def keep_input(self, source: Path) -> str:
        sha256 = file_hash(source)
        if not _holds(self._inputs / sha256, sha256):
            write_atomically(self._inputs / sha256, source)
        return sha256

    def copy_inputs(self, manifest: Manifest, folder: Path) -> None:
        for sha256 in manifest.inputs.values():
            if not _holds(self._inputs / sha256, sha256):
                raise _damaged(self._inputs / sha256, manifest.key)
        for name, sha256 in manifest.inputs.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(self._inputs / sha256, folder / name)

    def add(self, manifest: Manifest) -> None:
        write_atomically(self._path(manifest.key), manifest.model_dump_json(indent=1).encode())

    def remove(self, keys: list[VersionKey]) -> None:
        """Drop versions, then the files that no version names. The caller holds the publishing lock."""
        kept = [self.manifest(key) for key in set(self.versions()) - set(keys)]
        used = {path for manifest in kept for path in self._files_of(manifest)}
        for key in keys:
            self._path(key).unlink(missing_ok=True)
        for path in {*self._tables.glob("*"), *self._inputs.glob("*")} - used:
            if _OUR_FILE.fullmatch(path.name):
                path.unlink()

    def is_whole(self, manifest: Manifest) -> bool:
        return all(_holds(path, path.stem) for path in self._files_of(manifest))

    def _files_of(self, manifest: Manifest) -> list[Path]:
        tables = [self._file(sha256) for hashes in manifest.tables.values() for sha256 in hashes]
        return [*tables, *(self._inputs / sha256 for sha256 in manifest.inputs.values())]

    def _path(self, key: VersionKey) -> Path:
        return self._versions / key.study / key.scenario / f"{key.version}.json"

    def _file(self, sha256: str) -> Path:
        return self._tables / f"{sha256}.parquet"


def _holds(path: Path, sha256: str) -> bool:
    return path.is_file() and file_hash(path) == sha256


def _damaged(path: Path, key: VersionKey) -> HomeError:
    return HomeError(f"{path} is missing or damaged, so {key} cannot be read from the archive. Restore the file.")
