"""Adding and removing versions. The archive is the record, and the database follows it."""

import platform
from collections import defaultdict
from datetime import UTC, datetime
from importlib.metadata import version
from typing import TYPE_CHECKING

import pyarrow as pa

from evsite_pipeline import notes
from evsite_pipeline.errors import HomeError
from evsite_pipeline.store.archive import Archive, Manifest, VersionKey
from evsite_pipeline.store.database import Connection, Database, Draft, connect
from evsite_pipeline.store.fingerprints import code_version, study_fingerprint, written_fingerprint
from evsite_pipeline.store.home import Home
from evsite_pipeline.store.kept_inputs import keep_inputs
from evsite_pipeline.study.load import Study
from evsite_pipeline.tables import PUBLISHED

if TYPE_CHECKING:
    from evsite_pipeline.store.pipeline import Pipeline

_LIBRARIES = (
    "dagster duckdb geopandas networkx numba numpy ortools osmium pandas pyarrow pyproj scikit-learn scipy shapely"
)


def publish(home: Home, pipeline: "Pipeline") -> tuple[Manifest, bool]:
    """Publish the study, unless its newest version has the same fingerprint. Returns the version and if it is new."""
    from evsite_pipeline.store.quality import CHECKS, require_blocking_checks  # they load every solver

    study, archive = pipeline.study, Archive(home)
    # Dagster's blocking checks guard only their own run, and anyone may materialise this step alone.
    require_blocking_checks(pipeline)
    findings = {check.run.__name__: check.run(pipeline) for check in CHECKS if not check.blocking}
    paths = {name: pipeline.paths(name) for name in PUBLISHED if name != "versions"}
    fingerprint = study_fingerprint(study)

    with home.lock("publish"), Database(home.database) as database:
        newest = archive.newest(study.name, study.scenario)
        if newest and newest.fingerprint == fingerprint and archive.is_whole(newest):
            _catch_up(database, archive)
            return newest, False
        taken = [
            key.version for key in {*archive.versions(), *database.versions} if key[:2] == (study.name, study.scenario)
        ]
        kept = {
            "tables": {name: [archive.keep(path) for path in parts] for name, parts in paths.items()},
            "inputs": keep_inputs(archive, study, home.root / ".study.part") if study.settings.keep_inputs else {},
            "failed_checks": {name: finding.text for name, finding in findings.items() if not finding.passed},
        }
        manifest = manifest_of(study, max(taken, default=0) + 1).model_copy(update=kept)
        # The manifest is the commit. Should the rename after it not happen, the next writer adds the version.
        with database.rewrite(before_rename=lambda: archive.add(manifest)) as draft:
            _add_missing(draft, database, archive)
            draft.add(manifest.key, _tables(archive, manifest))
        return manifest, True


def manifest_of(study: Study, number: int) -> Manifest:
    """What is known of a version before its files are kept."""
    return Manifest(
        study=study.name,
        scenario=study.scenario,
        version=number,
        created_at=datetime.now(UTC),
        fingerprint=study_fingerprint(study),
        written_fingerprint=written_fingerprint(study),
        code_version=code_version(),
        libraries={"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES.split()},
        settings=study.settings.model_dump(mode="json"),
        tables={},
    )


def is_as_published(home: Home, study: Study) -> bool:
    """Whether the study stands key for key and file for file as it did at its newest version."""
    newest = Archive(home).newest(study.name, study.scenario)
    return newest is not None and newest.written_fingerprint == written_fingerprint(study)


def up_to_date(home: Home, study: Study) -> Manifest | None:
    """The newest version, if publishing the study would add none. The database is brought in step with it."""
    archive = Archive(home)
    if (newest := archive.newest(study.name, study.scenario)) is None:
        return None
    if not (
        (is_as_published(home, study) or newest.fingerprint == study_fingerprint(study)) and archive.is_whole(newest)
    ):
        return None
    with home.lock("publish"), Database(home.database) as database:
        _catch_up(database, archive)
    return newest


def read_database(home: Home) -> Connection:
    """A read-only connection. A deleted database is first built again from the archive."""
    if not home.database.exists():
        archive = Archive(home)
        archive.select(None)
        with home.lock("publish"), Database(home.database) as database:
            _catch_up(database, archive)
    return connect(home.database)


def older_versions(home: Home, keep: int, study: str | None = None, scenario: str | None = None) -> list[VersionKey]:
    """All but the `keep` newest versions of each study and scenario, and never the newest."""
    series = defaultdict(list)
    for key in Archive(home).select(study, scenario):
        series[key[:2]].append(key)
    return [key for keys in series.values() for key in keys[: -max(keep, 1)]]


def prune(home: Home, keys: list[VersionKey]) -> None:
    """Remove versions from the database and then from the archive, so that a crash between the two loses nothing."""
    archive = Archive(home)
    with home.lock("publish"), Database(home.database) as database:
        with database.rewrite() as draft:
            _add_missing(draft, database, archive)
            draft.remove(keys)
        archive.remove(keys)


def _catch_up(database: Database, archive: Archive) -> None:
    if not database.is_complete or set(archive.versions()) - database.versions:
        with database.rewrite() as draft:
            _add_missing(draft, database, archive)


def _add_missing(draft: Draft, database: Database, archive: Archive) -> None:
    for key in archive.versions():
        if key not in database.versions:
            notes.progress(f"Restoring {key} from the archive")
            try:
                draft.add(key, _tables(archive, archive.manifest(key)))
            except HomeError as error:  # one damaged version must not keep all the others out
                notes.warn(str(error))


def _tables(archive: Archive, manifest: Manifest) -> dict[str, pa.Table]:
    return {name: archive.table(manifest, name) for name in PUBLISHED}
