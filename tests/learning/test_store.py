import numpy as np
import pytest
import safetensors.numpy

from beamtrack.learning import store
from beamtrack.learning.base import StateSpace
from beamtrack.learning.store import load_model, save_model, start_from
from beamtrack.support.errors import InputError, RunError


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.safetensors"


def save(path, kind, learner, epochs=0):
    chain, state = learner.chain(), learner.state()
    save_model(path, kind=kind, space=learner.space, chain=chain, epochs=epochs, state=state)


def test_round_trip_with_strided_arrays(path, road):
    world = road(3, lanes=2)
    space = StateSpace(6, "cells", np.asfortranarray(world.chain), world.lane, world.place)
    state = {"a.b": np.arange(6)[::2], "scalar": np.array(3), "none": np.empty((0, 6))}
    save_model(path, kind="x", space=space, chain=world.chain, epochs=7, state=state)
    stored = load_model(path)
    assert (stored.kind, stored.epochs, stored.space.name) == ("x", 7, "cells")
    np.testing.assert_equal(stored.state, state)
    np.testing.assert_array_equal(stored.chain, world.chain)
    for name in ("size", "prior", "lane", "place"):
        np.testing.assert_array_equal(getattr(stored.space, name), getattr(space, name))


@pytest.mark.parametrize("stop", [0, 3, 8])
def test_resume_equals_an_uninterrupted_run(kind, stop, path, road, build):
    world = road(5)
    epochs = [world.passes(2) for _ in range(10)]
    options = {"hybrid": {"window": 2}, "baum-welch-batch": {"memory": 300}}.get(kind, {})
    whole = build(kind, world.cells, seed=1, **options)
    for episodes in epochs[:stop]:
        whole.update(episodes)
    save(path, kind, whole)
    resumed = build(kind, world.cells, seed=2, **options)
    start_from(resumed, kind, load_model(path))
    for episodes in epochs[stop:]:
        np.testing.assert_array_equal(resumed.chain(), whole.chain())
        assert resumed.update(episodes) == whole.update(episodes)
    np.testing.assert_equal(resumed.state(), whole.state())


def test_another_kind_adopts_the_chain_and_builds_on_it(kind, path, road, build):
    world = road(5)
    save_model(path, kind="truth", space=world.plain, chain=world.chain, epochs=0, state={})
    learner = build(kind, world.plain)
    learner.update(world.passes(1))
    start_from(learner, kind, load_model(path))
    np.testing.assert_allclose(learner.chain(), world.chain, atol=1e-9)
    learner.update(world.passes(1))
    assert 1e-6 < abs(learner.chain() - world.chain).max() < 0.1


@pytest.mark.parametrize(
    ("space", "cause"),
    [
        (StateSpace(5, "cells"), "for 4 cells, but this run has 5 cells"),
        (StateSpace(4), "for 4 cells, but this run has 4 sectors"),
        (StateSpace(4, "cells", None, np.arange(4), np.arange(4)), "other lanes or places"),
    ],
)
def test_other_states_are_refused(space, cause, path, road, build):
    save(path, "naive", build("naive", road(4).cells))
    with pytest.raises(InputError, match=cause):
        start_from(build("naive", space), "naive", load_model(path))


def test_other_network_sizes_are_refused(path, build):
    save(path, "drvae", build("drvae", StateSpace(3), hidden=5))
    with pytest.raises(InputError, match="options"):
        start_from(build("drvae", StateSpace(3)), "drvae", load_model(path))


def test_episodes_outside_their_frames_are_refused(road, build):
    learner = build("baum-welch-batch", StateSpace(3))
    learner.update(road(3).passes(2))
    state = learner.state()
    state["bounds"][1] = 10**6
    with pytest.raises(InputError, match="damaged"):
        learner.restore(state)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: b"", "damaged"),
        (lambda data: data[:-5], "damaged"),
        (lambda data: data[:-1] + bytes([data[-1] ^ 1]), "checksum"),
        (lambda data: data.replace(b"naive", b"nbive"), "checksum"),
        (lambda data: b"0.5,0.5\n" * 9, "not a beamtrack model"),
        (lambda data: safetensors.numpy.save({"w": np.ones(2)}), "not a beamtrack model"),
    ],
)
def test_damaged_and_foreign_files(spoil, cause, path, build):
    save(path, "naive", build("naive", StateSpace(3)))
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(InputError, match=f"model.safetensors: .*{cause}"):
        load_model(path)


def test_newer_file(path, build, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(store, "VERSION", store.VERSION + 1)
        save(path, "naive", build("naive", StateSpace(3)))
    with pytest.raises(InputError, match="upgrade"):
        load_model(path)


def test_missing_places(path, build):
    with pytest.raises(InputError, match="No such file"):
        load_model(path)
    with pytest.raises(InputError, match="directory"):
        load_model(path.parent)
    with pytest.raises(RunError, match="cannot write"):
        save(path / "below", "naive", build("naive", StateSpace(3)))
