"""Files that are cut short, and a disk that fills."""

import gzip
import json
import subprocess
import sys
import zlib

import numpy as np
import pyreadstat
import pytest
from helpers import KEYS, ROOT, refusal, shared, simulated, write_plan

import mi_toolkit as mi
from mi_toolkit.extend import read_file
from mi_toolkit.pipeline.folder import checksums


def cuts(path, sizes):
    """What reading says at each length: a message, or the number of rows."""
    content = path.read_bytes()
    for size in sizes:
        path.write_bytes(content[:size])
        try:
            yield size, len(read_file(path)[0])
        except mi.InputError as error:
            yield size, str(error)


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_cut_at_any_record(tmp_path, version):
    pyreadstat.write_xport(simulated(n=10), path := tmp_path / "t.xpt", file_format_version=version)
    content, width = path.read_bytes(), sum(pyreadstat.read_xport(path)[1].variable_storage_width.values())
    begin = content.index(b"HEADER RECORD*******OBS") + 80
    for size, outcome in cuts(path, range(80, len(content), 80)):
        # Version 5 does not state its number of rows, so a cut between two rows cannot be told.
        assert isinstance(outcome, str) or (version == 5 and (size - begin) % width == 0), size


def test_the_pilot_study_cut_short(tmp_path):
    (tmp_path / "t.xpt").write_bytes(shared("data/adqscibc.xpt").read_bytes()[:286_720])
    assert "t.xpt is truncated" in refusal(read_file, tmp_path / "t.xpt")


def test_a_sas_dataset_cut_short(tmp_path):
    (path := tmp_path / "t.sas7bdat").write_bytes((ROOT / "tests/files/small.sas7bdat").read_bytes())
    assert all(isinstance(outcome, str) for _, outcome in cuts(path, range(1024, path.stat().st_size, 1024)))


def test_a_text_file_cut_within_a_row(tmp_path):
    (path := tmp_path / "t.csv").write_text('ID,ARM,Y,NOTE\n1,A,1.5,"a b"\n2,B,2.5,"c d"\n')
    assert all("truncated" in outcome for _, outcome in cuts(path, (30, 32, 35, 38)))


def dataset_json(frame):
    columns = [{"name": name, "dataType": "decimal" if name == "BASE" else "string"} for name in frame]
    header = {"datasetJSONVersion": "1.1.0", "records": len(frame), "columns": columns}
    return "\n".join(
        map(json.dumps, [header, *frame.astype(str).where(frame.notna(), "").to_numpy().tolist()])
    ).encode()


@pytest.mark.parametrize("pack", [zlib.compress, gzip.compress])
def test_compressed_dataset_json_with_thousands(tmp_path, pack):
    frame = simulated(n=10).assign(BASE=np.repeat([1234.5, 1234, 12.5, -1234567.25, 3] * 2, 3))
    spelled = frame["BASE"].map(lambda value: f"{value:,}".removesuffix(".0"))
    (path := tmp_path / "t.dsjc").write_bytes(pack(dataset_json(frame.assign(BASE=spelled))))
    assert mi.Trial.from_file(path, **KEYS).to_frame()["BASE"].tolist() == frame["BASE"].tolist()
    assert all("truncated" in outcome for _, outcome in cuts(path, (50, path.stat().st_size - 1)))


FULL_DISK = """
import resource, signal, sys
from mi_toolkit.cli import main
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv.pop()),) * 2)
main()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it limits the size of files as POSIX does")
@pytest.mark.parametrize(
    ("form", "room"), [("xpt", 500), ("xpt", 12_000), ("xpt", 50_000), ("parquet", 5_000), ("csv", 5_000)]
)
def test_a_disk_that_fills_while_datasets_are_written(tmp_path, form, room):
    plan = write_plan(tmp_path, simulated(), output={"datasets": [form]})
    mi.run(plan, tmp_path / "out", report=False)
    before = checksums(tmp_path / "out")
    done = subprocess.run(
        [sys.executable, "-c", FULL_DISK, "run", plan, "--out", tmp_path / "out", str(room)],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and "Error: Cannot write to" in done.stderr and "Traceback" not in done.stderr
    assert checksums(tmp_path / "out") == before
