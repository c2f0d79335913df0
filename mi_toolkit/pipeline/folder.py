"""A results folder that is complete or absent, and in which only a run's own files are ever replaced.

Files are written to a hidden folder inside it, and moved into place once all exist. The manifest leaves first
and arrives last, so a folder with a manifest is whole. If the move is cut short, the next run undoes it.
"""

import hashlib
import json
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mi_toolkit.core.errors import InputError, listing

MANIFEST = "manifest.json"
WORK = ".mi-toolkit-unfinished"


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def files_in(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def checksums(folder: Path) -> dict[str, str]:
    return {name: sha256(folder / name) for name in files_in(folder)}


def _own_files(out: Path) -> list[str]:
    """The files that an earlier run wrote and that nobody has changed since, the manifest first."""
    try:
        manifest = json.loads((out / MANIFEST).read_bytes())
        outputs = dict(manifest["outputs"]) if "mi-toolkit" in manifest["versions"] else None
    except (OSError, ValueError, KeyError, TypeError):
        outputs = None
    if outputs is None:
        return []
    inside = [name for name in outputs if (out / name).resolve().is_relative_to(out.resolve())]
    return [MANIFEST, *(name for name in inside if (out / name).is_file() and sha256(out / name) == outputs[name])]


def foreign_files(out: Path, names: Iterable[str]) -> list[str]:
    """Those of the `names` that a run must not replace."""
    present = [name for name in names if os.path.lexists(out / name)]
    return sorted(set(present) - set(_own_files(out))) if present else []


def _refuse_overwriting(out: Path, names: Iterable[str], own: list[str]) -> None:
    if foreign := [name for name in names if os.path.lexists(out / name) and name not in own]:
        raise InputError(
            f"{out} already has {listing(foreign)}, which no run wrote or which changed after one did. Nothing was "
            "overwritten. Move them away, or choose another --out."
        )


def _move(names: Iterable[str], source: Path, target: Path) -> None:
    for name in names:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        os.replace(source / name, target / name)


def _tidy(out: Path) -> None:
    """Undo a move that did not finish, and remove what is left of the work."""
    work, journal = out / WORK, out / WORK / "moving.json"
    if journal.exists() and (work / "new" / MANIFEST).exists():
        arrived = [name for name in json.loads(journal.read_bytes()) if not (work / "new" / name).exists()]
        _move([name for name in arrived if (out / name).exists()], out, work / "new")
        journal.write_bytes(b"[]")
        _move(sorted(files_in(work / "old"), key=lambda name: name == MANIFEST), work / "old", out)
    journal.unlink(missing_ok=True)
    for part in ("new", "old"):
        shutil.rmtree(work / part, ignore_errors=True)


@contextmanager
def _only_writer(out: Path) -> Iterator[None]:
    """The system releases the lock when the process ends, however it ends."""
    with (out / WORK / "lock").open("wb") as file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(f"Another run is writing to {out}. Wait for it, or choose another --out.") from None
        except OSError:  # Some network drives have no locks.
            pass
        try:
            _tidy(out)
            yield
        finally:
            _tidy(out)
            file.close()
            shutil.rmtree(out / WORK, ignore_errors=True)


@contextmanager
def writing(out: Path, expected: Iterable[str] = ()) -> Iterator[Path]:
    """Yields the folder to write to, manifest included. The `expected` names are checked before any work."""
    existed, work = out.exists(), out / WORK
    try:
        work.mkdir(parents=True, exist_ok=True)
        with _only_writer(out):
            _refuse_overwriting(out, [MANIFEST, *expected], _own_files(out))
            (work / "new").mkdir()
            yield work / "new"
            names, own = sorted(files_in(work / "new"), key=lambda name: name == MANIFEST), _own_files(out)
            _refuse_overwriting(out, names, own)
            (work / "moving.part").write_bytes(json.dumps(names).encode())
            os.replace(work / "moving.part", work / "moving.json")
            _move(own, out, work / "old")
            _move(names, work / "new", out)
            for folder in {(out / name).parent for name in own} - {out}:
                with suppress(OSError):
                    folder.rmdir()
    except OSError as error:
        cause, remedy = error.strerror or error, "Make room"
        if isinstance(error, PermissionError) and error.filename and os.path.isfile(error.filename):
            remedy = f"Close {Path(error.filename).name} if it is open in another program"  # Windows locks it.
        raise InputError(
            f"Cannot write to {out}: {cause}. Earlier results are unchanged. {remedy}, or choose another --out."
        ) from error
    finally:
        if not existed:
            with suppress(OSError):
                out.rmdir()


def write_whole(path: Path, content: bytes) -> None:
    """A new file, complete or absent."""
    try:
        path.write_bytes(content)
    except OSError:
        with suppress(OSError):
            path.unlink()
        raise
