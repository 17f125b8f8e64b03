"""The earlier result that spares a job of a sweep its work, from the store or from disk."""

import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from mdfem.cli.exits import Outcome
from mdfem.config.identity import request_of
from mdfem.config.records import clear
from mdfem.config.schema import Config
from mdfem.errors import InputError, MdfemError
from mdfem.tracking.address import redact
from mdfem.tracking.names import copy_file
from mdfem.tracking.provenance import provenance
from mdfem.tracking.record import (
    RESULT,
    TERMS,
    UNLOGGED,
    Record,
    files_of,
    kept_inputs,
    read_result,
    write_result,
)
from mdfem.tracking.run import why_not_logged
from mdfem.tracking.store import connect
from mdfem.tracking.writer import log_later, log_record


def index_records(
    index: Path, origin: Path, sweep: Path, dated: int, swept: Collection[str]
) -> None:
    """List the records on disk in the new folder `index`, in a file for each request.

    A sweep does this once for all its jobs. It looks below the working folder `origin`, as deep as
    multirun/DATE/TIME/JOB, and in the folders that differ from its own, `sweep`, only in their last
    `dated` parts. A store's own artifacts are left out.
    """
    index.mkdir()
    code = provenance()["code"]["id"].encode()
    found = {path for depth in range(5) for path in origin.glob("*/" * depth + RESULT)}
    found |= set(sweep.joinpath(*[".."] * dated).resolve().glob("*/" * (dated + 1) + RESULT))
    for path in sorted(found, reverse=True):
        with suppress(InputError, OSError, KeyError):  # Other programs write a result.json too.
            if path.parent.name != "artifacts" and path.is_file() and _mentions(path, code):
                record = read_result(path.parent)
                request = request_of(record["labels"], record["config"], swept)
                with (index / request).open("ab") as file:
                    file.write(bytes(path.parent) + b"\0")


def _mentions(path: Path, text: bytes) -> bool:
    with path.open("rb") as file:
        return any(text in line for line in file)


@dataclass(frozen=True)
class EarlierRunSearch:
    """Looks for a converged run that answers the job with these labels and this config."""

    labels: Mapping[str, str]
    config: Config
    swept: Collection[str]
    uri: str
    folder: Path
    """The job's folder, which gets the record that is found."""

    def in_store(self) -> Outcome | None:
        query = [f"tags.`mdfem.{name}` = '{self.labels[name]}'" for name in ("series_id", "code")]
        query += [
            f"params.{key} = '{self.config[key]!r}'"
            for key in ("seed", "epsilon", "rtol")
            if self.config[key] is not None
        ]
        with suppress(MdfemError):
            store = connect(self.uri)
            experiment = store.experiment_id(self.config["tracking.experiment"])
            runs = store.runs([experiment], " and ".join([*query, "status = 'FINISHED'"]))
            for run in reversed([run for run in runs if run.data.metrics.get("converged", 1)]):
                with suppress(MdfemError), TemporaryDirectory() as name:
                    store.download_record(run.info.run_id, Path(name))
                    if record := self._read(Path(name)):
                        return Outcome(self.folder, self._copy(record, Path(name)), skipped=True)
        return None

    def on_disk(self, index: Path, parent: str | None) -> Outcome | None:
        """A record that the store lacks. It is logged under the sweep `parent`, if that can be."""
        for source in self._listed(index):
            with suppress(InputError, OSError):
                if (record := self._read(source)) and not self._was_deleted(record):
                    self._copy(record, source)
                    return Outcome(self.folder, record, self._log(record, source, parent), True)
        return None

    def _listed(self, index: Path) -> Iterator[Path]:
        with suppress(FileNotFoundError):
            listed = (index / request_of(self.labels, self.config, self.swept)).read_bytes()
            yield from (Path(os.fsdecode(name)) for name in listed.split(b"\0")[:-1])

    def _read(self, source: Path) -> Record | None:
        """The record in a folder, if it is whole and answers the job."""
        record = read_result(source)
        kept_inputs(record, source)
        wanted = request_of(self.labels, self.config, self.swept)
        fits = (
            request_of(record["labels"], record["config"], self.swept) == wanted
            and record["tracking"]["experiment"] == self.config["tracking.experiment"]
            and record["converged"] is not False
            and (source / TERMS).is_file()
        )
        return record if fits else None

    def _copy(self, record: Record, source: Path) -> Record:
        if source.resolve() != self.folder.resolve():
            clear(self.folder)
            for file in files_of(record, source):
                if file != Path(RESULT) and not (file.is_absolute() or ".." in file.parts):
                    copy_file(source / file, self.folder / file)
            # With a fixed hydra.sweep.dir, another job may have begun to write there meanwhile.
            if read_result(source)["labels"] != record["labels"]:
                raise InputError(f"{source}: the record has been replaced.")
            write_result(record, self.folder)
        return record

    def _was_deleted(self, record: Record) -> bool:
        """Deleting a run in the UI asks for it to be done again."""
        with suppress(MdfemError):
            store = connect(self.uri)
            query = f"tags.`mdfem.record` = '{record['labels']['record']}'"
            experiment = store.experiment_id(record["tracking"]["experiment"])
            return bool(store.runs([experiment], query, deleted=True))
        return False

    def _log(self, record: Record, source: Path, parent: str | None) -> str | None:
        """None, or else why the record is still not in the store."""
        was_meant_for_it = record["tracking"]["uri"] == redact(self.uri)
        record["labels"]["sweep"], record["tracking"]["uri"] = parent, redact(self.uri)
        (self.folder / UNLOGGED).touch()
        write_result(record, self.folder)
        try:
            if not log_later(store := connect(self.uri), record, self.folder):
                log_record(store, record, self.folder)  # The run has lost its artifacts.
        except (MdfemError, OSError) as error:
            return why_not_logged(error, self.folder)
        if was_meant_for_it:
            with suppress(OSError):
                (source / UNLOGGED).unlink()
        return None
