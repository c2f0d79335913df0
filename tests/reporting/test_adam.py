import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import ROOT, read_csv, simulated, write_plan

import mi_toolkit as mi
from mi_toolkit.simulation.example import diabetes


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder, (adsl, adeff) = tmp_path_factory.mktemp("adam"), diabetes(80)
    adsl.assign(RFSTDTC=adsl["TRTSDT"], âge_at_entry=50).to_csv(folder / "adsl.csv", index=False)
    adeff = adeff.assign(
        PCHG=(100 * adeff["CHG"] / adeff["BASE"]).round(1), CRIT1FL=np.where(adeff["AVAL"] < 7, "Y", "N")
    )
    adeff.to_csv(folder / "adeff.csv", index=False)
    plan = (ROOT / "templates/demo/estimands.toml").read_text().replace("= 200", "= 3")
    (folder / "plan.toml").write_text(plan.replace('"adam"]', '"adam", "xpt", "parquet"]'))
    mi.run(folder / "plan.toml", folder / "out", report=False)
    return folder / "out"


def test_related_columns_and_flags_in_every_format(out):
    frames = [pd.read_csv(out / "imputed/hypothetical.csv"), pd.read_parquet(out / "imputed/hypothetical.parquet")]
    frames += [pyreadstat.read_xport(out / name)[0] for name in ("imputed/hypothetical.xpt", "adam/admi02.xpt")]
    given = pd.read_csv(out.parent / "adeff.csv")[["USUBJID", "AVISIT", "CHG"]]
    for frame in frames:
        np.testing.assert_allclose(frame["CHG"], frames[0]["CHG"], rtol=1e-12)
        np.testing.assert_allclose(frame["AVAL"], frame["BASE"] + frame["CHG"])
        np.testing.assert_allclose(frame["PCHG"], 100 * frame["CHG"] / frame["BASE"], atol=0.0501)
        aside = frame[frame["IMPSTAT"] == "SET ASIDE"].merge(given, on=["USUBJID", "AVISIT"], suffixes=("", " given"))
        assert (
            len(aside) and (aside["OBSVAL"] == aside["CHG given"]).all() and (aside["CRIT1FL"].fillna("") == "").all()
        )


def test_the_rules_of_adam_and_of_the_fda(out):
    described = read_csv(out / "adam/variables.csv")
    for path in sorted((out / "adam").glob("*.xpt")):
        frame, meta = pyreadstat.read_xport(path)
        own = described[described["dataset"] == meta.table_name]
        assert re.fullmatch("ad[a-z0-9]{1,6}", path.stem) and meta.table_name == path.stem.upper()
        assert all(re.fullmatch("[A-Z][A-Z0-9]{0,7}", name) for name in frame)
        assert all(text.isascii() and 0 < len(text) <= 40 for text in [meta.file_label, *meta.column_labels])
        required = frame[["STUDYID", "USUBJID", "TRTP", "PARAM", "PARAMCD", "AVISIT", "AVISITN", "AVAL", "IMPNUM"]]
        assert (
            required.replace("", None).notna().all(axis=None)
            and not required.duplicated(["USUBJID", "AVISIT", "IMPNUM"]).any()
        )
        assert own["variable"].tolist() == list(frame) and own["label"].tolist() == meta.column_labels
        assert own[["origin", "derivation"]].notna().all(axis=None)
        assert set(own.query("format == 'DATE9.'")["variable"]) == {name for name in frame if name.endswith("DT")}
        assert str(frame["TRTSDT"][0]) == frame["RFSTDTC"][0]
        for name in own.query("type == 'Char'")["variable"]:
            assert meta.variable_storage_width[name] == max(1, frame[name].str.len().max())


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_haven_reads_the_dates_and_labels(out):
    program = (
        'if (!requireNamespace("haven")) quit(status = 3); d <- haven::read_xpt(commandArgs(TRUE)); '
        'cat(class(d$ADT), format(d$ADT[1]), attr(d$AVAL, "label"), attr(d, "label"), max(d$IMPNUM), sep = "|")'
    )
    found = subprocess.run(["Rscript", "-e", program, out / "adam/admi02.xpt"], capture_output=True, text=True)
    if found.returncode == 3:
        pytest.skip("R's haven is not installed")
    first = pd.read_csv(out.parent / "adeff.csv")["ADT"][0]
    assert found.stdout == f"Date|{first}|Analysis Value|Imputed: Hypothetical|3"


def test_data_that_are_not_adam(tmp_path):
    frame = simulated().assign(AVAL=lambda rows: rows["CHG"] ** 2)
    run = mi.run(write_plan(tmp_path, frame, output={"datasets": ["adam", "csv"]}), tmp_path / "out", report=False)
    said = " ".join(note.text for note in run.notes)
    assert "STUDYID" in said and "AVAL is left empty" in said
    written = read_csv(tmp_path / "out/imputed/mar.csv")
    assert (written["AVAL"].isna() == written["IMPFL"].notna()).all() and "IMPSTAT" not in written
    adam = pyreadstat.read_xport(tmp_path / "out/adam/admi01.xpt")[0]
    assert adam.loc[0, ["USUBJID", "TRTP", "AVISIT", "AVISITN", "PARAMCD"]].tolist() == [
        "001",
        "Placebo",
        "4",
        4,
        "CHG",
    ]
