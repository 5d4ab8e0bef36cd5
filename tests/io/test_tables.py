"""The tables that users supply, however they were saved and spelled."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import edit_json

from megabnapp.errors import DataError
from megabnapp.io.tables import reader
from megabnapp.io.tables.participants import read_participants
from megabnapp.io.tables.regional import read_regional, read_resected
from megabnapp.io.text import read_json

CLEAN = (
    "participant_id\tgroup\tage\tilae\tnote\n"
    "sub-01\tcontrol\t31.5\tn/a\tZoë\n"
    "sub-02\tpatient\t40\t1\tx\n"
    "sub-03\tpatient\tn/a\t4\ty\n"
)
FORMS = {
    "clean": CLEAN.encode(),
    "ditto marks": CLEAN.replace("Zoë", '"').replace("\tx", '\t"').encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.encode("cp1252"),
    "commas": CLEAN.replace("\t", ", ").encode(),
    "semicolons": CLEAN.replace("\t", ";").replace("31.5", "31,5").encode(),
    "quoted": CLEAN.replace("\t", ",").replace("31.5", '"31,5"').encode(),
    "title": ("Our cohort, 2021\t\t\n\n" + CLEAN + "\t\t\t\n").encode(),
    "capitals": CLEAN.upper().replace("PARTICIPANT_ID", "Participant ID").encode(),
    "no prefix": CLEAN.replace("sub-0", "").encode(),
    "repeated row": (CLEAN + CLEAN.splitlines()[1]).encode(),
    "repeated column": "".join(
        f"{row}\t{row.split(chr(9))[1]}\n" for row in CLEAN.splitlines()
    ).encode(),
}


def people(tmp_path, **columns):
    count = len(next(iter(columns.values())))
    pd.DataFrame({"participant_id": [f"sub-{n}" for n in range(count)], **columns}).to_csv(
        tmp_path / "p.tsv", sep="\t", index=False
    )
    return read_participants(tmp_path / "p.tsv")


@pytest.mark.parametrize("form", [*FORMS, "xlsx"])
def test_every_form_reads_like_the_clean_one(tmp_path, form):
    path = tmp_path / ("participants.xlsx" if form == "xlsx" else "participants.tsv")
    if form == "xlsx":
        rows = [
            ["Title", None, None, None],
            ["participant_id", "group", "age", "ilae"],
            [1, "control", 31.5, None],
            [2, "patient", 40, 1],
            [3, "patient", None, 4.0],
        ]
        pd.DataFrame(rows).to_excel(path, header=False, index=False)
    else:
        path.write_bytes(FORMS[form])
    found = read_participants(path, ["sub-01", "sub-02", "sub-03"])
    assert found.groups(None).to_dict() == {
        "sub-01": "control",
        "sub-02": "patient",
        "sub-03": "patient",
    }
    np.testing.assert_array_equal(found.outcomes(None), [np.nan, 1, 0])
    np.testing.assert_array_equal(found.covariate("Age"), [31.5, 40, np.nan])


@pytest.mark.parametrize(
    ("column", "cells", "expected"),
    [
        ("ilae", ["1a", "ILAE 2", "1.0", "-1.0", "6"], [1, 0, 1, np.nan, 0]),
        ("engel", ["IA", "1B", "-1.0", "IIb", "IV", "Class I"], [1, 1, np.nan, 0, 0, 1]),
        ("outcome", ["S", "F", "NR", "Engel II"], [1, 0, np.nan, 0]),
        ("Seizure-free", ["yes", "No", "1", "0.0", "TRUE", "F"], [1, 0, 1, 0, 1, 0]),
    ],
)
def test_outcome_codings(tmp_path, column, cells, expected):
    found = people(tmp_path, **{column: cells})
    np.testing.assert_array_equal(found.outcomes(None), expected)
    assert reader.column_name(column) in found.remarks.notes[0]
    assert cells[0] in found.remarks.notes[0]


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("outcome", ["0", "1"]),
        ("outcome", ["1", "2", "3"]),
        ("ilae", ["0", "1"]),
        ("engel", ["I", "V"]),
        ("seizure_free", ["1", "2"]),
        ("ilae", ["1", "Engel 1"]),
    ],
)
def test_an_ambiguous_outcome_is_refused_with_the_values(tmp_path, column, cells):
    with pytest.raises(DataError, match=f"values seen: {', '.join(sorted(cells))}"):
        people(tmp_path, **{column: cells}).outcomes(None)


def test_nobody_is_assumed_to_be_a_control(tmp_path):
    groups = people(
        tmp_path, group=["HC", "healthy", "Healthy control", "epilepsy", "Patient", "n/a"]
    ).groups(None)
    assert groups.fillna("").tolist() == ["control"] * 3 + ["patient"] * 2 + [""]
    assert people(tmp_path, age=[1, 2]).groups(None) is None
    for cell in ("0", "no epilepsy", "control no epilepsy", "sibling"):
        with pytest.raises(DataError, match=f"line 3, column group: '{cell}'"):
            people(tmp_path, group=["control", cell]).groups(None)


def test_spellings_of_one_age_or_site_agree(tmp_path):
    found = people(tmp_path, age=["31.5", "3.15E+01"], site=["Z\u00fcrich", "Zu\u0308rich"])
    assert found.covariate("age").tolist() == [31.5, 31.5]
    assert (found.covariate("site").nunique(), found.remarks.warnings) == (1, [])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("word", ["é", "µV", "°C", "€ 5", "ÉÈÀ éèà"])
@pytest.mark.parametrize("n_rows", [1, 30])
def test_no_letter_is_changed_by_the_encoding(tmp_path, encoding, word, n_rows):
    (tmp_path / "t.tsv").write_text("name\n" + f"{word}\n" * n_rows, encoding)
    assert list(reader.read_table(tmp_path / "t.tsv", ["name"]).text("name")) == [word] * n_rows


def test_ages_and_sexes(tmp_path):
    found = people(tmp_path, age=["89+", "18-38", "n/a", "7"], sex=["F", "female", "m", "n/a"])
    np.testing.assert_array_equal(found.covariate("age"), [89, 28, np.nan, 7])
    assert "'18-38' as 28 (sub-1)" in found.remarks.warnings[0]
    assert found.covariate("sex").fillna("").tolist() == ["female", "female", "male", ""]
    coded = people(tmp_path, sex=["0", "1"], age=["young", "3"])
    assert coded.covariate("sex").nunique() == 2
    assert coded.clinical().empty
    assert "line 2, column age: 'young'" in coded.remarks.warnings[0]
    (tmp_path / "p.json").write_text('{"sex": {"Levels": {"0": "male", "1": "female"}}}')
    assert coded.clinical()["female"].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("participant_id\tgroup\nsub-1\tcontrol\nsub-1\tpatient\n", "lines 2, 3 are all for sub-1"),
        ("participant_id\tgroup\tGroup\nsub-1\tcontrol\tpatient\n", "2 columns named group"),
        ("participant_id,group\nsub-1,control,3\n", "line 2 has 3 cells"),
        ("participant_id\tgroup\n../x\tcontrol\n", "not a participant's label"),
        ("", "has no column participant_id"),
        ("\0\0\0\1", "cannot be read"),
    ],
)
def test_faulty_tables_are_refused(tmp_path, text, message):
    (tmp_path / "p.tsv").write_text(text)
    with pytest.raises(DataError, match=message):
        read_participants(tmp_path / "p.tsv").groups(None)


def test_a_huge_table_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "p.tsv").open("wb") as file:
        file.truncate(2**31)
    with pytest.raises(DataError, match="the limit is 500 MB"):
        read_participants(tmp_path / "p.tsv")


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1),
    st.sampled_from(["\t", ";"]),
    st.sampled_from(".,"),
)
def test_numbers_survive_any_separator(tmp_path_factory, values, separator, point):
    path = tmp_path_factory.getbasetemp() / "numbers.txt"
    path.write_text(
        f"name{separator}x\n"
        + "".join(f"a{separator}{value!r}\n".replace(".", point) for value in values)
    )
    assert reader.read_table(path, ["name"]).numbers("x").tolist() == values


@pytest.mark.slow
@pytest.mark.parametrize("dataset", ["ds000117", "ds000247", "ds000248", "ds003029", "ds004100"])
def test_public_tables_agree_with_pandas(data, dataset):
    path = data / "bids-metadata" / dataset / "participants.tsv"
    plain, found = pd.read_csv(path, sep="\t", dtype=str).drop_duplicates(), read_participants(path)
    assert list(found.ids) == list(plain["participant_id"].str.strip())
    ages = pd.to_numeric(plain["age"], errors="coerce").to_numpy()
    np.testing.assert_array_equal(
        found.covariate("age").to_numpy()[np.isfinite(ages)], ages[np.isfinite(ages)]
    )
    if "outcome" in plain:
        np.testing.assert_array_equal(
            found.outcomes("outcome"), plain["outcome"].map({"S": 1, "F": 0})
        )
        grades = plain["ilae_score" if "ilae_score" in plain else "engel"].str[0]
        np.testing.assert_array_equal(
            found.outcomes(None),
            grades.map(lambda g: float(g == "1") if str(g).isdigit() else np.nan),
        )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("20\t20\t20\t20\t20\t0", "sum to 100"),
        ("20\t20\t20\t20\tn/a\t0", "sum to 80"),
        (".2\t.2\t.2\t.2\t.2\t35", "not percentages"),
        (".2\t.2\tx\t.2\t.2\t0", "line 2, column alpha: 'x'"),
    ],
)
def test_faulty_regional_values_are_refused(tmp_path, row, message):
    (tmp_path / "t.tsv").write_text(
        f"participant_id\tregion\tdelta\ttheta\talpha\tbeta\tgamma\tresected_fraction\n"
        f"1\ta\t{row}\n"
    )
    with pytest.raises(DataError, match=message):
        read_regional(tmp_path / "t.tsv")


@pytest.mark.parametrize(
    "text",
    [
        "region\ninsula-lh\n",
        "Region;Status\nctx-lh-insula;Resected\ncuneus-rh;spared\n",
        "region,resected\nlh.insula,yes\ncuneus-rh,no\n",
    ],
)
def test_lists_of_resected_regions(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    fractions = read_resected(tmp_path / "t.csv")
    assert fractions[fractions > 0].to_dict() == {"insula-lh": 1}


def exported(tmp_path, text, known=(), **described):
    (tmp_path / "participants.csv").write_text(text)
    edit_json(tmp_path / "participants.json", **described)
    return read_participants(tmp_path / "participants.csv", known)


def test_a_hospitals_export(tmp_path):
    text = (
        "ID,Binned_Age_at_Scan,Op_Side,ILAE_Year2,ILAE_Year1\n"
        "0,20 to 24,L,4,1\n7,Over 55,R,NA,3\n12,30 to 34,L,1,1\n"
    )
    table = exported(tmp_path, text, ["sub-00", "sub-07", "sub-012", "sub-0012"])
    assert table.outcomes(None).to_dict() == {"sub-00": 1, "sub-07": 0, "sub-12": 1}
    assert "taken from ilae_year1, not from ilae_year2" in table.remarks.warnings[0]
    assert table.clinical().to_dict("list") == {"age": [22, 55, 32], "left": [1, 0, 1]}


def test_the_sidecars_units_and_levels_are_honoured(tmp_path):
    table = exported(
        tmp_path,
        "participant_id,age,sex,group\n1,300,1,0\n2,18,2,1\n",
        age={"Units": "months"},
        sex={"Levels": {"1": {"Description": "Male"}, "2": {"Description": "Female"}}},
        group={"Levels": {"0": {"Description": "Healthy control"}, "1": "epilepsy"}},
    )
    assert table.covariate("age").tolist() == [25, 1.5]
    assert table.covariate("sex").tolist() == ["male", "female"]
    assert table.groups(None).tolist() == ["control", "patient"]


def test_any_coding_can_be_named(tmp_path):
    text = "participant_id,group,outcome\n1,H,n/a\n2,MDD,1.0\n3,mdd,2\n4,unknown,-1\n5,h,3\n"
    table = exported(tmp_path, text)
    with pytest.raises(DataError, match="--controls"):
        table.groups(None)
    with pytest.raises(DataError, match="--seizure-free"):
        table.outcomes(None)
    with pytest.raises(DataError, match="never holds HC"):
        table.groups(None, ["HC"])
    assert table.groups(None, ["H"]).fillna("").tolist() == [
        "control",
        "patient",
        "patient",
        "",
        "control",
    ]
    np.testing.assert_array_equal(table.outcomes(None, ["1", "2"]), [np.nan, 1, 1, np.nan, 0])
    assert "H (1), h (1) as control" in table.remarks.notes[0]
    assert "-1 (1) as no outcome" in table.remarks.notes[1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_sidecar_is_read_in_any_usual_encoding(tmp_path, encoding):
    (tmp_path / "any.json").write_text('{"Units": "µV", "InstitutionName": "Zürich"}', encoding)
    assert read_json(tmp_path / "any.json") == {"Units": "µV", "InstitutionName": "Zürich"}
