import pytest

from feederd.inputs.network import read_network
from tests.grid.networks import STREET, problems, town, write


def test_homes_know_their_feeder_phase_and_distance(tmp_path):
    network = read_network(write(tmp_path, STREET))
    topology = network.topology
    assert network.homes == ("near", "far", "shop")
    assert [topology.feeders[feeder] for feeder in topology.home_feeder] == ["tx/east", "tx/east", "tx/west"]
    assert list(topology.home_phase) == [0, 1, 3]
    assert list(topology.home_distance_m) == [100, 250, 80]
    assert list(topology.limit_kva) == [200]


def test_the_busbar_may_be_beyond_a_tail_from_the_transformer(tmp_path):
    script = STREET.replace("[mv bar]", "[mv lv]") + "new line.tail bus1=lv bus2=bar length=0.002"
    assert read_network(write(tmp_path, script)).topology.feeders == ("tx/east", "tx/west")


def test_transformers_form_a_tree(tmp_path):
    topology = read_network(write(tmp_path, town(2, 2) + "\nnew load.pit bus1=hv kv=33")).topology
    assert topology.transformers == ("source", "main", "t0", "t1")
    assert list(topology.parent) == [-1, 0, 1, 1]
    assert [list(topology.homes_of(t)) for t in range(4)] == [[5], [0], [1, 2], [3, 4]]
    assert list(topology.homes_below(1)) == [0, 1, 2, 3, 4]


def test_parallel_transformers_each_have_all_the_homes_below_them(tmp_path):
    network = read_network(write(tmp_path, STREET + "new transformer.t2 like=tx buses=[mv bar]"))
    assert [len(network.topology.homes_below(t)) for t in range(2)] == [3, 3]
    assert "tx, t2 are in parallel" in network.notes[0]


@pytest.mark.parametrize(
    ("extra", "row", "cause"),
    [
        ("new load.lost bus1=nowhere.1 phases=1", 12, "load lost at bus nowhere is isolated"),
        ("open line.west 1", 11, "load shop at bus w1 is isolated"),
        ("open line.east2 1 2", 10, "one of its phases is not connected"),
        ("new load.loose bus1=e1.1.4 phases=1", 12, "its neutral is connected to nothing"),
        ("new swtcontrol.s switchedobj=line.west switchedterm=1 action=open", 11, "load shop"),
        ("edit transformer.tx conns=[delta delta]", 9, "no return path"),
        ("new transformer.ring buses=[e1 w1] kvs=[0.4 0.4]", 12, "ring closes a loop"),
        ("disable load.*", None, "no load in service"),
        ("disable vsource.source", None, "no source in service"),
    ],
)
def test_an_unsound_network_is_refused_at_the_row_that_defines_the_fault(tmp_path, extra, row, cause):
    first = problems(write(tmp_path, STREET + extra))[0]
    assert cause in first.cause
    assert first.row == row
