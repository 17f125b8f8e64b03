"""An open MLflow store, and what goes wrong with one."""

import gc
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from mdfem.errors import InputError, MdfemError
from mdfem.tracking import address, liveness, sqlite
from mdfem.tracking.names import copy_file, restore_inputs
from mdfem.tracking.servers import check_server, is_database, prepare_database

if TYPE_CHECKING:
    from mlflow.entities import Run

RECORDS = "tags.`mdfem.record` != ''"
"""The filter for estimates and plans, as against sweeps, reports and other programs' runs."""
_PAGE = 1000


class TrackingError(MdfemError):
    """A store that cannot be used just now: it is locked or full, or its server has gone."""


class Store:
    """A client, at a located URI. `label` is that URI without its password."""

    def __init__(self, uri: str) -> None:
        from mlflow import MlflowClient

        self.uri, self.label = uri, address.redact(uri)
        self.client = MlflowClient(uri)

    def experiment_id(self, name: str, create: bool = False, origin: Path | None = None) -> str:
        """The id of an experiment, which other processes may be creating at this moment.

        `origin` is the folder where the command was typed, if Hydra may have left it.
        """
        with guard(self.uri):
            experiment = self.client.get_experiment_by_name(name)
            if experiment is None and create:
                try:
                    return self._create_experiment(name, origin)
                except Exception:
                    if (experiment := self.client.get_experiment_by_name(name)) is None:
                        raise
        if experiment is None:
            raise InputError(
                f"tracking.experiment={name}: {self.label} has no such experiment. "
                f"It has {', '.join(self.experiments().values())}."
            )
        if experiment.lifecycle_stage != "active":
            raise InputError(
                f"tracking.experiment={name}: it was deleted, and MLflow keeps its name taken. "
                "Choose another, or run `mlflow experiments restore --experiment-id "
                f"{experiment.experiment_id}`."
            )
        return experiment.experiment_id

    def experiments(self) -> dict[str, str]:
        """The names of all experiments, by id."""
        return {one.experiment_id: one.name for one in self._all(self.client.search_experiments)}

    def runs(
        self, experiment_ids: Sequence[str], query: str = "", deleted: bool = False
    ) -> list["Run"]:
        """All runs that match, oldest first. No text of a user's may be part of `query`."""
        from mlflow.entities import ViewType

        view = ViewType.DELETED_ONLY if deleted else ViewType.ACTIVE_ONLY
        search = partial(self.client.search_runs, list(experiment_ids), query, view)
        return self._all(search, order_by=["attributes.start_time ASC"]) if experiment_ids else []

    def records(self, experiments: Sequence[str] | None = None) -> list[tuple["Run", str]]:
        """The estimates and plans of some experiments, or of all, each with its experiment."""
        names = self.experiments()
        ids = [self.experiment_id(name) for name in experiments] if experiments else list(names)
        return [(run, names[run.info.experiment_id]) for run in self.runs(ids, RECORDS)]

    def upload(self, run_id: str, file: Path, artifact: Path) -> None:
        """Store a file under the path `artifact`. MLflow would take the name from the file."""
        with guard(self.uri), TemporaryDirectory() as scratch:
            if file.name != artifact.name:
                file = copy_file(file, Path(scratch, artifact.name))
            self.client.log_artifact(run_id, str(file), "/".join(artifact.parts[:-1]) or None)

    def download(self, run_id: str, folder: Path, artifact: str) -> Path:
        """Copy one artifact of a run into `folder`."""
        with guard(self.uri):
            return Path(self.client.download_artifacts(run_id, artifact, str(folder)))

    def download_record(self, run_id: str, folder: Path) -> None:
        """Copy all artifacts of a run into `folder`, with the names that its record gives them."""
        from mlflow.utils.file_utils import local_file_uri_to_path

        with guard(self.uri):
            location = self.client.get_run(run_id).info.artifact_uri
            if not location.startswith(("file:", "/")):
                self.download(run_id, folder, "")
            elif (source := Path(local_file_uri_to_path(location))).is_dir():
                # Earlier releases stored files such as mesh#2.msh, which MLflow will not read.
                for path in filter(Path.is_file, source.rglob("*")):
                    copy_file(path, folder / path.relative_to(source))
            restore_inputs(folder)

    def end_dead_runs(self) -> None:
        """Mark as KILLED the runs whose process has gone. A read-only store stays as it is."""
        with suppress(TrackingError), guard(self.uri):
            for run in self.runs(list(self.experiments()), "attributes.status = 'RUNNING'"):
                run_id = run.info.run_id
                # The second look is for a run that finished, and left, since the search.
                if self._is_dead(run) and self.client.get_run(run_id).info.status == "RUNNING":
                    self.client.set_terminated(run_id, "KILLED")

    def _all(self, search: Callable[..., Any], **options: Any) -> list[Any]:
        """The entries of all pages of one of the client's searches."""
        with guard(self.uri):
            found = list(page := search(max_results=_PAGE, **options))
            while page.token:
                found += (page := search(max_results=_PAGE, page_token=page.token, **options))
        return found

    def _is_dead(self, run: "Run") -> bool:
        if (tag := run.data.tags.get(liveness.TAG)) is None:
            return False
        local = address.sqlite_path(self.uri) is not None
        return liveness.has_died(
            tag, run.info.start_time / 1000, run.data.params.get("budget.seconds"), local
        )

    def _create_experiment(self, name: str, origin: Path | None) -> str:
        root = artifact_root(self.uri, origin)
        location = (root / uuid.uuid4().hex[:12]).as_uri() if root else None
        # Without this tag the UI opens on its pages for language models, not on the runs.
        tags = {"mlflow.experimentKind": "custom_model_development"}
        if address.sqlite_path(self.uri):
            tags[sqlite.MARK] = "beside"
        return self.client.create_experiment(name, location, tags)


def artifact_root(uri: str, origin: Path | None = None) -> Path | None:
    """The folder for the artifacts of new experiments. An MLflow server chooses its own."""
    database = address.sqlite_path(uri)
    if database is None and is_database(uri):
        database = (origin or Path.cwd()) / address.DEFAULT_FILE
    return database and sqlite.artifact_root(database)


def open_store(uri: str | None = None, create: bool = False) -> Store:
    """Open a store, repair its artifact paths and end its dead runs. `create` is for writers.

    None stands for $MLFLOW_TRACKING_URI, or else mlflow.db in the working folder. An InputError
    means that the store is not there; a TrackingError, that it may work later.
    """
    uri = address.locate(uri)
    with guard(uri), _collector_paused():
        if database := address.sqlite_path(uri):
            _prepare(database, create, address.sqlite_timeout(uri))
        else:
            check_server(uri)
            if root := artifact_root(uri):
                prepare_database(uri, root, create)
        store = Store(uri)
    store.end_dead_runs()
    return store


@cache
def connect(uri: str) -> Store:
    """One client, for writing, for all the runs of a process."""
    return open_store(uri, create=True)


def probe(uri: str) -> None:
    """Raise an InputError if a located URI is plainly no store. This does not load MLflow."""
    with suppress(TrackingError), guard(uri):
        if (database := address.sqlite_path(uri)) is None:
            check_server(uri)
        elif sqlite.exists(database):
            sqlite.check(database, writing=False, seconds=0)


@contextmanager
def guard(uri: str) -> Iterator[None]:
    """Turn whatever MLflow and its drivers raise into one short message with no password."""
    try:
        yield
    except MdfemError:
        raise
    except Exception as error:
        cause = address.scrub(str(error), uri).strip().partition("\n")[0][:300]
        cause = cause.rstrip(".") or type(error).__name__
        raise TrackingError(f"tracking.uri={address.redact(uri)}: {cause}.") from None


def _prepare(database: Path, create: bool, seconds: float | None) -> None:
    if not sqlite.exists(database):
        if not create:
            raise InputError(
                f"tracking.uri=sqlite:///{database}: there is no store here. Change to the "
                "folder where the runs were made, or give tracking.uri."
            )
        sqlite.create(database)
    sqlite.check(database, create, seconds)
    sqlite.repair_locations(database)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Importing MLflow makes many lasting objects, which are not worth searching for cycles."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
