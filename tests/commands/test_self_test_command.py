import json

from shell import beamtrack, sets


def test_the_command_names_a_fault_and_draws_it(tmp_path):
    plot, faulty = tmp_path / "pins.png", sets(miswired="broken-pin")
    done = beamtrack("self-test", "measurement", *faulty, "--plot", plot, "--json", expect=1)
    found = json.loads(done.stdout)
    assert (found["verdict"], found["causes"]) == ("faulty", ["broken_pin"])
    assert found["findings"][0]["sentence"].startswith("Bit 2 ")
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert "exists" in beamtrack("self-test", "measurement", "--plot", plot, expect=2).stderr
