"""How files arrive in an output directory: whole or not at all, and at the cost of no other file.

Two rules hold for every write. A file that the command has read, as `core.findings` records, is
never replaced or removed. Any other file that boundtv did not write, or that was edited since, is
renamed before its name is taken, and `core.findings` gets a warning that gives the new name.
"""

import errno
import filecmp
import itertools
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from boundtv_cli.core import findings
from boundtv_cli.core.errors import BoundTVError, InputError
from boundtv_cli.output.files import manifest
from boundtv_cli.output.files.lock import LOCK, DirectoryBusyError, locked

STAGING = ".boundtv-staging-"
"""Prefix of what is still being written. After a kill it is deleted."""
READY = ".boundtv-ready-"
"""Prefix of a complete set on its way into place. After a kill its moves are finished."""
LAST = ("summary.json", manifest.NAME)
"""The files of a set that move after all the others, in this order."""

_claimed: set[Path] = set()


@contextmanager
def claim(directory: Path, names: Iterable[str] = ()) -> Iterator[None]:
    """Create `directory` and keep other jobs out of it, until the block or the process ends.

    `names` are the files to come, which are checked now and not after hours of solving. If the
    block fails before it has written anything, the directories made here are removed.
    """
    check_names(directory, names)
    directory = Path(os.path.realpath(directory))
    made: list[Path] = []
    had_lock = True
    try:
        with ExitStack() as held:
            try:
                made = [path for path in (directory, *directory.parents) if not path.exists()]
                had_lock = (directory / LOCK).exists()
                directory.mkdir(parents=True, exist_ok=True)
                held.enter_context(locked(directory))
                _recover(directory)
                _make_staging(directory).rmdir()
            except OSError as error:
                raise _unusable(directory, error) from error
            _claimed.add(directory)
            held.callback(_claimed.discard, directory)
            yield
    except DirectoryBusyError:
        raise
    except BaseException:
        _undo_claim(directory, made, had_lock)
        raise


@contextmanager
def publish(directory: Path, *, joining: str | None = None) -> Iterator[Path]:
    """Yield a staging directory, whose files then move into `directory` as one set.

    The set supersedes every earlier one that shares a file name with it, and their other files
    are removed unless someone has edited them. With `joining`, it instead adds to the set that
    holds the file of that name. The directory is claimed if the caller has not done so.
    """
    with ExitStack() as stack:
        if Path(os.path.realpath(directory)) not in _claimed:
            stack.enter_context(claim(directory))
        with _explain_failure(directory, "Any earlier result there is untouched."):
            staging = _make_staging(directory)
            stack.callback(shutil.rmtree, staging, ignore_errors=True)
            yield staging
            names = _files(staging)
            check_names(directory, names)
            record = manifest.with_set(directory, staging, names, joining)
            (staging / manifest.NAME).write_text(record, encoding="ascii")
            for path in (*staging.rglob("*"), staging):
                _sync(path)
            ready = staging.replace(directory / staging.name.replace(STAGING, READY))
        with _explain_failure(
            directory, f"The new files are in {ready.name}; the next run moves them."
        ):
            try:
                _sync(directory)
                _move_in(ready, directory)
            except KeyboardInterrupt:
                _recover(directory)
                raise


@contextmanager
def replace_file(path: Path, recognise: manifest.Recognise | None = None) -> Iterator[Path]:
    """Yield a path to write to, which then takes the place of `path` in one step."""
    with _explain_failure(path, "Any earlier version is untouched."), _replacing(path) as temporary:
        yield temporary
        make_room(path.parent, [path.name], recognise=recognise)
        _update_manifest(path, temporary)


def remove_file(path: Path, recognise: manifest.Recognise | None = None) -> None:
    """Remove a file that `replace_file` wrote. An edited or foreign one, or an input, stays."""
    if manifest.is_own(path.parent, path.name, recognise) and _input_at(path) is None:
        with _explain_failure(path, "It is no longer needed."):
            path.unlink()
            _update_manifest(path, None)


def remove_set(folder: Path, name: str) -> None:
    """Try to remove the set that holds the file `name`, and the folder if that was all it held."""
    with suppress(BoundTVError, OSError):
        if folder.is_dir():
            with claim(folder):
                for path in manifest.set_of(folder, name):
                    remove_file(path)
            if {path.name for path in folder.iterdir()} <= {LOCK, manifest.NAME}:
                shutil.rmtree(folder)


def check_names(directory: Path, names: Iterable[str]) -> None:
    """Refuse to go on if an input or a directory has one of these names, which may hold a `*`."""
    for name in names if os.path.isdir(directory) else ():  # noqa: PTH112  (never raises)
        for path in directory.glob(name) if "*" in name else [directory / name]:
            if (source := _input_at(path)) is not None:
                alias = "" if source.absolute() == path.absolute() else f" as {source}"
                raise InputError(
                    f"{path} is an input of this command{alias}, and an output would overwrite "
                    "it. Choose another output directory with -o, or use a copy of the input "
                    "under another name."
                )
            if os.path.isdir(path):  # noqa: PTH112
                raise InputError(
                    f"{path} is a directory, but a result file needs that name. "
                    "Move it away, or choose another output directory with -o."
                )


def make_room(
    directory: Path,
    names: Iterable[str],
    successors: Path | None = None,
    recognise: manifest.Recognise | None = None,
) -> None:
    """Rename each file of these names that is not boundtv's to replace, and warn of it.

    A file is left in place if the folder `successors` holds an identical one of the same name.
    """
    names = list(names)
    check_names(directory, names)
    for name in names:
        path = directory / name
        if not os.path.lexists(path) or manifest.is_own(directory, name, recognise):
            continue
        with suppress(OSError):
            if successors and filecmp.cmp(path, successors / name, shallow=False):
                continue
        free = (path.with_name(f"{path.stem}.kept-{n}{path.suffix}") for n in itertools.count(1))
        kept = path.rename(next(other for other in free if not os.path.lexists(other)))
        findings.warn(
            "file-kept-aside",
            f"{path} was edited, or was not written by boundtv, so it is kept aside as {kept}.",
        )


def _input_at(path: Path) -> Path | None:
    """The input that is the same file as `path`, by any link or spelling, or None."""
    try:
        found = path.stat()
    except OSError:
        return None
    for source in findings.files_read():
        with suppress(OSError):
            if os.path.samestat(found, source.stat()):
                return source
    return None


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    temporary = path.with_name(f"{STAGING}{uuid.uuid4().hex}{path.suffix}")
    try:
        yield temporary
        _sync(temporary)
        temporary.replace(path)
        _sync(path.parent)
    finally:
        with suppress(OSError):
            temporary.unlink()


def _update_manifest(path: Path, successor: Path | None) -> None:
    with _replacing(path.with_name(manifest.NAME)) as temporary:
        temporary.write_text(manifest.with_file(path, successor), encoding="ascii")


def _recover(directory: Path) -> None:
    """Finish the moves of a killed job, and delete what it had only half written."""
    for ready in sorted(directory.glob(f"{READY}*"), key=lambda path: path.stat().st_mtime_ns):
        _move_in(ready, directory)
    for path in directory.glob(f"{STAGING}*"):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)


def _move_in(ready: Path, directory: Path) -> None:
    """Move a complete set into place. Stopped at any step, this can be run again."""
    names = sorted(_files(ready), key=lambda name: LAST.index(name) if name in LAST else -1)
    make_room(directory, (name for name in names if name != manifest.NAME), ready)
    if "summary.json" in names:  # a directory with a summary never holds a mix of two results
        (directory / "summary.json").unlink(missing_ok=True)
        _sync(directory)
    if manifest.NAME in names:
        for path in manifest.stale(directory, ready):
            if _input_at(path) is None:
                path.unlink(missing_ok=True)
    for name in names:
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (ready / name).replace(directory / name)
    _sync(directory)
    shutil.rmtree(ready, ignore_errors=True)


def _make_staging(directory: Path) -> Path:
    staging = directory / f"{STAGING}{uuid.uuid4().hex}"
    staging.mkdir()
    return staging


def _files(root: Path) -> list[str]:
    return sorted(path.relative_to(root).as_posix() for path in root.rglob("*") if path.is_file())


def _sync(path: Path) -> None:
    """Flush a file or directory to disk. Not every system can flush a directory."""
    is_directory = path.is_dir()
    try:
        descriptor = os.open(path, os.O_RDONLY if is_directory else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if not is_directory and error.errno != errno.EINVAL:
            raise


def _undo_claim(directory: Path, made: list[Path], had_lock: bool) -> None:
    if not had_lock:
        with suppress(OSError):
            (directory / LOCK).unlink()
    for path in made:
        with suppress(OSError):
            path.rmdir()


def _unusable(directory: Path, error: OSError) -> InputError:
    in_the_way = isinstance(error, FileExistsError | NotADirectoryError)
    cause = "a file is in the way" if in_the_way else error.strerror or error
    return InputError(
        f"{directory}: cannot be used as the output directory ({cause}). Choose another with -o."
    )


@contextmanager
def _explain_failure(place: Path, outcome: str) -> Iterator[None]:
    """Turn an OSError into a message that ends with `outcome`, the state that files are in."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise BoundTVError(
            f"{place}: could not write ({cause}). {outcome} "
            "Check the free space and the permissions, then run again."
        ) from error
