"""Keeping a home's report in step with its newest version."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock

from evsite_pipeline import notes
from evsite_pipeline.errors import EvsiteError, HomeError
from evsite_pipeline.report.text import dated
from evsite_pipeline.store import crew
from evsite_pipeline.store.archive import Archive, Manifest, VersionKey
from evsite_pipeline.store.fingerprints import fingerprint, source_hash, study_fingerprint
from evsite_pipeline.store.frames import LazyFrames
from evsite_pipeline.store.home import Home, write_atomically
from evsite_pipeline.store.publishing import manifest_of
from evsite_pipeline.study.files import file_hash
from evsite_pipeline.tables import PUBLISHED

if TYPE_CHECKING:
    import pandas as pd

    from evsite_pipeline.store.pipeline import Pipeline

UNPUBLISHED = ("road_nodes", "road_edges", "landmarks", "trial_sites", "trial_needs")
"""What the report reads from the cache, since a version does not keep it."""
_COMPARED = ("versions", "input_files", "plans", "plan_sites")
_MOST_SCENARIOS, _MOST_VERSIONS = 4, 2


def write_report(home: Home, pipeline: "Pipeline") -> Path:
    """Write the report of the study's newest version, unless it is there already."""
    study, archive = pipeline.study, Archive(home)
    path = home.report(study.name, study.scenario)
    stamp = path.with_name(".stamp")
    with home.lock(f"report-{fingerprint(study.name, study.scenario)[:16]}"):
        if (manifest := archive.newest(study.name, study.scenario)) is None:
            raise EvsiteError(f"{study.name}/{study.scenario} has no version yet. Materialise results_database first.")
        if not report_is_current(home, manifest):
            notes.progress("Writing the report")
            page = dated(_page(archive, manifest, pipeline, archive.frames(manifest)), manifest.created_at).encode()
            if path.is_file() and not stamp.is_file():
                kept = path.replace(path.with_stem(f"report-{file_hash(path)[:8]}"))
                notes.warn(f"{path} may not be evsite's own, so it is kept as {kept.name}.")
            write_atomically(path, page)
            write_atomically(stamp, _stamp(home, manifest))
    return path


def draft_ahead(home: Home, pipeline: "Pipeline") -> None:
    """In a worker, while the run records its assets and publishes: draft the page of the version that it will add."""
    study, archive = pipeline.study, Archive(home)
    last = archive.newest(study.name, study.scenario)
    if last is None or last.fingerprint != study_fingerprint(study):
        names = [name for name in PUBLISHED if name != "versions"]
        hashes = {name: [file_hash(path) for path in pipeline.paths(name)] for name in names}
        manifest = manifest_of(study, last.version + 1 if last else 1).model_copy(update={"tables": hashes})
        _page(archive, manifest, pipeline, {"versions": archive.frames(manifest)["versions"]})


def _page(archive: Archive, manifest: Manifest, pipeline: "Pipeline", stored: Mapping[str, "pd.DataFrame"]) -> str:
    """Of the processes of a run, the first that asks for it renders it. Tables that are not `stored` are cached."""

    def render() -> str:
        from evsite_pipeline.report.page import undated_report  # an unchanged run does not load it

        tables = LazyFrames(
            [*PUBLISHED, *UNPUBLISHED], lambda name: stored[name] if name in stored else pipeline.table(name)
        )
        return undated_report(tables, *manifest.key, _others(archive, manifest))

    if (shared := crew.current.get()) is None:
        return render()
    key = fingerprint(manifest.key, manifest.fingerprint, manifest.tables, _beside(archive, manifest))
    path = shared.folder / f"{key[:32]}.html"
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            write_atomically(path, render().encode())
        return path.read_bytes().decode()


def report_is_current(home: Home, manifest: Manifest) -> bool:
    path = home.report(manifest.study, manifest.scenario)
    stamp = path.with_name(".stamp")
    return path.is_file() and stamp.is_file() and stamp.read_bytes() == _stamp(home, manifest)


def _beside(archive: Archive, manifest: Manifest) -> list[VersionKey]:
    """The newest version of the study's other scenarios, and this one's last few."""
    keys = archive.versions(manifest.study)
    newest = {key.scenario: key for key in keys if key.scenario != manifest.scenario}
    earlier = [key for key in keys if key.scenario == manifest.scenario and key != manifest.key]
    return [*[*newest.values()][:_MOST_SCENARIOS], *earlier[::-1][:_MOST_VERSIONS]]


def _others(archive: Archive, manifest: Manifest) -> dict[str, Mapping[str, "pd.DataFrame"]]:
    found = {}
    for key in _beside(archive, manifest):
        with suppress(HomeError):  # a damaged version does not hold up this one's report
            frames = archive.frames(archive.manifest(key))
            found[f"{key.scenario}, version {key.version}"] = {table: frames[table] for table in _COMPARED}
    return dict(found)


def _stamp(home: Home, manifest: Manifest) -> bytes:
    page, others = home.report(manifest.study, manifest.scenario), _beside(Archive(home), manifest)
    return fingerprint(
        manifest.version, manifest.fingerprint, source_hash("report.page"), file_hash(page), others
    ).encode()
