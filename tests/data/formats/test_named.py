"""Small tables with the columns that each program's specification lists."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import rdata

from kmono_jax.data import AmbiguousDataError, read_abundances
from tests.data.reading.test_layouts import read, tables

KRAKEN = "9.0,9,1,G,10,Acer / 5.0,5,2,S,11,Acer alba / 3.0,3,3,S1,12,Acer alba x / 3.0,3,3,S,13,Acer nigra"
AIRR = "sequence_id,v_call,clone_id,{} / a,V1,7,{} / b,V1,7,{} / c,V2,8,{} / d,V2,,{}"
EBIRD = "SCIENTIFIC NAME,OBSERVATION COUNT,SAMPLING EVENT IDENTIFIER,GROUP IDENTIFIER"


@pytest.mark.parametrize(
    ("text", "name", "expected"),
    [
        (KRAKEN, "Kraken", {3: 1, 5: 1}),
        ("9.0,9,1,70,60,G,10,Acer / 5.0,5,2,40,30,S,11,Acer alba", "Kraken", {5: 1}),
        ("%,reads,taxReads,kmers,taxID,rank,taxName / 9,9,1,70,10,genus,A / 5,5,2,40,11,species,A a", "Uniq", {5: 1}),
        ("file,percent,reads,taxon_id,taxon_name / f,1,2,5,A / f,1,7,10239,Viruses / f,1,9,0,other", "Kaiju", {2: 1}),
        ("cloneId,readCount,readFraction,uniqueMoleculeCount / 0,90,0.9,4 / 1,10,0.1,1", "MiXCR", {1: 1, 4: 1}),
        ("count,freq,cdr3nt,cdr3aa,VEnd / 3,0.75,TGT,C,9 / 1,0.25,TGC,C,9", "VDJtools", {1: 1, 3: 1}),
        ("rearrangement,amino_acid,templates,reads / TGT,C,null,8 / TGC,C,null,1", "immunoSEQ", {1: 1, 8: 1}),
        ("nucleotide,aminoAcid,count (templates/reads),vIndex / TGT,C,2,40 / TGC,,1,41", "immunoSEQ", {1: 1, 2: 1}),
        (AIRR.format("duplicate_count", 2, 3, 1, 9), "AIRR", {1: 1, 5: 1}),
        (AIRR.format("cell_id", "p", "p", "q", "r"), "AIRR", {1: 2}),
        (AIRR.format("junction_length", 30, 30, 33, 36), "AIRR", {1: 1, 2: 1}),
        ("clonotype_id,frequency,proportion,cdr3s_aa / c1,3,0.75,TRA:C / c2,1,0.25,TRA:C", "10x", {1: 1, 3: 1}),
        ("barcode,is_cell,contig_id,raw_clonotype_id / A,true,1,c / B,false,2,c / C,true,3,None", "10x", {1: 1}),
        ("occurrenceID,scientificName,individualCount / 1,A a,3 / 2,A a, / 3,B b,1 / 4,C c,0", "Darwin", {1: 1, 4: 1}),
        ("gbifID,species,scientificName / 1,A a,A a L. / 2,A a,A a var. b / 3,,A", "Darwin", {2: 1}),
        ("scientificName,organismQuantity,organismQuantityType / A a,3,individuals / B b,9,% cover", "Darwin", {3: 1}),
        (f"{EBIRD} / A a,2,S1,G1 / A a,2,S2,G1 / A a b/c,X,S3, / A sp.,5,S3, / A a/b,1,S3,", "eBird", {3: 1}),
    ],
)
def test_a_format_gives_the_roles(text, name, expected):
    samples = read(text.replace(",", "\t"))
    assert (samples["all"].frequencies, name in samples.description) == (expected, True)


def test_the_caller_overrules_a_format(inputs):
    assert tables(KRAKEN, where={"rank": "G"}) == {"all": {9: 1}}
    assert tables(KRAKEN, count_column="direct_reads") == {"all": {2: 1, 3: 1}}
    assert read_abundances(inputs / "tenx_contigs.csv", class_column="chain")["all"].frequencies == {58: 2}
    assert list(read_abundances(inputs / "mothur_tidy.tsv", pool=True)) == ["0.01:pooled", "0.03:pooled"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sequence_id,v_call,cell_id,duplicate_count / a,V1,p,4 / b,V2,p,1", "not the column that gives its clones"),
        (">a / ACGTACGTAC / >b;size=2 / ACGTACGTAA", "without ;size="),
        ("## HISTOGRAM\tjava.lang.Double / BIN\tVALUE / 1.0\t1.006 / 2.0\t1.95", "without the sizes of duplicate sets"),
        ("/* occasions=2 */ / 1010 1; / 1100 1;", "alive and dead"),
        ("/* a study */ / recovery matrix group=1;", "no encounter history"),
        ("101 2 7; / 010 3 9;", "frequencies or covariates"),
    ],
)
def test_a_format_that_holds_no_counts_is_named(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_darwin_core_archive_takes_its_columns_from_meta_xml():
    meta = r"""<archive xmlns="http://rs.tdwg.org/dwc/text/">
    <core rowType="http://rs.tdwg.org/dwc/terms/Event"><files><location>event.txt</location></files></core>
    <extension rowType="http://rs.tdwg.org/dwc/terms/Occurrence" fieldsTerminatedBy="\t" fieldsEnclosedBy="">
    <files><location>seen.txt</location></files>
    <field index="2" term="http://rs.tdwg.org/dwc/terms/scientificName"/>
    <field index="1" term="http://rs.tdwg.org/dwc/terms/individualCount" default="2"/></extension></archive>"""
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("meta.xml", meta)
        archive.writestr("seen.txt", '"e1\t4\tAcer alba\ne2"\t\tAcer alba\ne2\t1\tPinus nigra\n')
    assert read_abundances(io.BytesIO(data.getvalue()))["all"].frequencies == {1: 1, 6: 1}


def test_r_objects_are_chosen_by_name(tmp_path):
    frame = pd.DataFrame({"species": pd.array(["x", "y"], "string[python]"), "count": [3.0, 1.0]})
    vectors = {"a": np.array([9.0, 4, 1]), "b": np.array([5.0, 2])}
    rdata.write_rda(path := tmp_path / "data.rda", {"frame": frame, "plots": vectors})
    with pytest.raises(AmbiguousDataError, match=r"--sheet frame\)\.\n.*--sheet plots"):
        read_abundances(path)
    assert read_abundances(path, sheet="frame")["all"].frequencies == {1: 1, 3: 1}
    plots = read_abundances(path, sheet="plots", layout="incidence")
    assert [(one.frequencies, one.occasions) for one in plots.values()] == [({1: 1, 4: 1}, 9), ({2: 1}, 5)]


def test_the_vectors_of_an_r_workspace_are_not_samples_of_one_study(tmp_path):
    rdata.write_rda(path := tmp_path / "trees.rda", {"stems": np.array([1.0, 1, 4]), "area": np.array([31.0, 109, 97])})
    with pytest.raises(AmbiguousDataError, match="--sheet stems"):
        read_abundances(path)
    assert read_abundances(path, sheet="stems")["all"].frequencies == {1: 2, 4: 1}


def test_the_rows_of_an_r_matrix_are_numbered_as_in_r(tmp_path):
    rdata.write_rds(path := tmp_path / "plots.rds", np.array([[3.0, 1, 1], [2, 0, 5]]))
    plots = read_abundances(path, samples_in="rows")
    assert {name: one.frequencies for name, one in plots.items()} == {"1": {1: 2, 3: 1}, "2": {2: 1, 5: 1}}


def test_biom_hdf5_as_its_own_library_writes_it(tmp_path):
    import biom
    import h5py

    with h5py.File(path := tmp_path / "table.biom", "w") as file:
        biom.Table(np.array([[1, 0], [7, 2], [1, 3]]), list("xyz"), ["Forêt", "B"]).to_hdf5(file, "a test")
    found = {name: sample.frequencies for name, sample in read_abundances(path).items()}
    assert found == {"Forêt": {1: 2, 7: 1}, "B": {2: 1, 3: 1}}
    assert read_abundances(path, pool=True)["pooled"].frequencies == {1: 1, 4: 1, 9: 1}


def test_mark_and_fasta_claim_no_header(inputs):
    for name in ("mark.inp", "sized.fa"):
        assert "header" not in read_abundances(inputs / name).description


def test_picard_can_still_give_all_sets(inputs):
    assert read_abundances(inputs / "picard.metrics.txt", count_column="all_sets")["all"].frequencies[1] == 400


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("glabel.inp", {"Males": {1: 7, 2: 4}, "Females": {1: 9, 2: 6}}),
        ("ascii.rds", {"all": {1: 2, 3: 1, 7: 1}}),
        ("h5fixed.biom", {"a": {1: 1, 2: 1}, "é": {5: 1}}),
    ],
)
def test_valid_files_of_other_makers(inputs, name, expected):
    samples = read_abundances(inputs.parent / "field_inputs" / name)
    assert {name: sample.frequencies for name, sample in samples.items()} == expected


def test_a_list_of_incidence_vectors_raises_a_question_and_sorted_counts_do_not(tmp_path):
    rdata.write_rds(path := tmp_path / "x.rds", {"a": np.array([9.0, 7, 4, 1, 1]), "b": np.array([6.0, 1, 5, 2, 1])})
    with pytest.raises(AmbiguousDataError) as caught:
        read_abundances(path)
    assert [one.occasions for one in read_abundances(path, **caught.value.choices[0][1]).values()] == [9, 6]
    rdata.write_rds(path, {"a": np.array([46.0, 17, 4, 1, 1]), "b": np.array([88.0, 22, 5, 2, 1])})
    assert [one.observed for one in read_abundances(path).values()] == [5, 5]


def test_a_sparse_count_table_that_is_cut_short_is_refused(inputs):
    data = (inputs.parent / "field_inputs" / "mothur_sparse.count_table").read_bytes()
    with pytest.raises(ValueError, match="do not add up"):
        read_abundances(io.BytesIO(data[:-6]))
