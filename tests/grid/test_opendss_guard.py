import os
from pathlib import Path

import numpy as np
import pytest

from feederd.grid.loadflow import Grid
from feederd.inputs.network import read_network
from tests.grid.networks import HEAD, STREET, problems, write


def volts(path):
    return Grid(read_network(path)).solve(np.array([9.0, 7, 5]), np.ones(3)).volts


@pytest.fixture
def expected(tmp_path_factory):
    return pytest.approx(volts(write(tmp_path_factory.mktemp("plain"), STREET)), abs=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_any_usual_encoding_gives_the_same_network(tmp_path, expected, encoding):
    path = tmp_path / "Master.dss"
    path.write_bytes(STREET.replace("Shop", "Café").replace("\n", " ! 20 °C\r\n").encode(encoding))
    assert read_network(path).homes[2] == "café"
    assert volts(path) == expected


@pytest.mark.parametrize(
    "west",
    [
        "NEW Line.West bar, w1, cable, 0.08",
        "new object=line.west bus1 = bar\n~bus2=w1 // remark\nmore linec='cable'\nm len=(0.04 2 *)",
        "/* new line.west\nshow voltages\n*/\nn line.west bus1=bar w1 cable 1\nline.west.length=0.08",
        "var @long=0.08 @bus=w1\nnew line.west bar @bus.1.2.3 cable @long",
        "new line.west bar w1 cable 1\nbatchedit line.^w.st$ length=0.08",
        "new line.west bar w1 cable 0.08\nnew monitor.m\n~ length=9\nopen line.west\nclose line.west",
    ],
)
def test_every_spelling_gives_the_same_network(tmp_path, expected, west):
    script = STREET.replace("new line.west bus1=bar bus2=w1 linecode=cable length=80 units=m", west)
    assert volts(write(tmp_path, script)) == expected


def test_redirects_follow_windows_paths_in_any_case(tmp_path, expected):
    write(tmp_path, HEAD + "redirect ..\\REST", "My Parts/head.dss")
    write(tmp_path, STREET.removeprefix(HEAD), "rest.dss")
    assert volts(write(tmp_path, 'Redir "my parts\\HEAD.DSS"')) == expected
    assert volts(write(tmp_path, "Compile (C:\\Users\\someone\\My Parts\\head.dss)")) == expected


def test_nothing_is_written_or_run_and_the_folder_stays(tmp_path, monkeypatch, expected):
    work = tmp_path / "work"
    work.mkdir()
    monkeypatch.chdir(work)
    script = f"""set editor=touch datapath={tmp_path} recorder=yes tracecontrol=yes demandinterval=true
solve mode=daily
sh voltages
exp voltages {work}/volts.csv
save circuit dir={work}/saved
dump
doscmd touch {work}/ran
cd {tmp_path}
new loadshape.s npts=1 mult=[1] action=dblsave
new generator.g bus1=e1 kw=50 usermodel={work}/library.so debugtrace=yes
new regcontrol.r transformer=tx
"""
    path = write(tmp_path, STREET + script)
    notes = " ".join(read_network(path).notes)
    assert volts(path) == expected
    assert (Path.cwd(), sorted(tmp_path.rglob("*"))) == (work, [path, work])
    for skipped in ("show", "export", "save", "dump", "doscmd", "set editor", "generator", "regcontrol"):
        assert skipped in notes


def test_every_problem_is_reported_with_its_file_and_row(tmp_path):
    mistakes = {
        "frobnicate": "expected an OpenDSS command",
        "new line.a bus1=e1 bus2=x colour=red": "no property 'colour'",
        "new line.b bus1=e1 bus2=x linecode=missing": "missing",
        "new line.c bus1=e1 bus2=x rmatrix=(file=numbers.csv)": "may not read a file",
        "new line.d bus1=e1 bus2=x phases=99999": "from 1 to 24",
        "new line.e bus1=e1 bus2=x length=far": "far",
        "new line.f bus1=e1 bus2=x r1=nan": "finite",
        "new load.NEAR bus1=e1": "already defined",
        "edit load.nobody kw=1": "has not been defined",
        "new upfc.u": "not supported",
        "open line.east 7": "from 1 to 2",
        "batchedit load.(a+)+b kw=1": "a pattern may hold",
        "makeposseq": "not supported",
        "redirect absent.dss": "cannot find",
        "redirect master.dss": "loop",
    }
    part = write(tmp_path, "\n".join(mistakes), "part.dss")
    found = problems(write(tmp_path, STREET + "redirect part.dss"))
    assert [(problem.file, problem.row) for problem in found] == [(str(part), r + 1) for r in range(15)]
    for problem, cause in zip(found, mistakes.values(), strict=True):
        assert cause in problem.cause


@pytest.mark.parametrize(
    "element",
    [
        "new line.z bus1=e1 bus2=x r1=0 x1=0 r0=0 x0=0",
        "new line.z bus1=e1 bus2=x linecode=cable length=0",
        "new transformer.z buses=[e1 x] kvs=[0.4 0]",
        "new transformer.z buses=[e1 x] kvas=[0 0]",
    ],
)
def test_an_impossible_element_is_named(tmp_path, element):
    assert problems(write(tmp_path, STREET + element))[0].row == 12


@pytest.mark.parametrize(("levels", "copies", "cause"), [(40, 1, "32 levels"), (12, 9, "to one file")])
def test_redirects_are_limited(tmp_path, levels, copies, cause):
    for level in range(levels):
        write(tmp_path, f"redirect {level + 1}.dss\n" * copies, f"{level}.dss")
    write(tmp_path, "", f"{levels}.dss")
    assert cause in problems(tmp_path / "0.dss")[-1].cause


def test_what_is_not_a_network_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "binary").write_bytes(bytes(range(256)))
    write(tmp_path, "", "empty")
    write(tmp_path, "new load.a bus1=b", "part")
    causes = {
        "pipe": "ordinary",
        "binary": "not text",
        "empty": "New Circuit",
        "part": "master",
        "no": "read",
    }
    for name, cause in causes.items():
        assert cause in problems(tmp_path / name)[0].cause
