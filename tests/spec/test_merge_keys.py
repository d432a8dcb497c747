import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from support import SIR, faults, model

from epispec.spec.document import read_document


def read(text):
    found = []
    root = read_document(text, "model.yaml", found)
    assert not found
    return root.plain()


@st.composite
def documents(draw):
    anchors = []

    def mapping(depth):
        keys = draw(st.lists(st.sampled_from(["a", "b", "c", "<<", '"<<"']), unique=True, max_size=4))
        text = ", ".join(f"{key}: {merged(depth) if key == '<<' else value(depth)}" for key in keys)
        anchors.append(name := f"m{len(anchors)}")
        return f"&{name} {{{text}}}"

    def source(depth):
        if anchors and (not depth or draw(st.booleans())):
            return f"*{draw(st.sampled_from(anchors))} "
        return mapping(depth - 1) if depth else "{}"

    def merged(depth):
        if draw(st.booleans()):
            return source(depth)
        return f"[{', '.join(source(depth) for _ in range(draw(st.integers(0, 3))))}]"

    def value(depth):
        return source(depth) if draw(st.integers(0, 3)) == 3 else str(draw(st.integers(0, 99)))

    return "".join(f"k{number}: {mapping(1)}\n" for number in range(4))


@given(documents())
def test_merges_are_those_of_pyyaml(text):
    assert read(text) == yaml.safe_load(text)


def test_own_keys_win_then_earlier_sources_and_the_order_is_as_written():
    text = "a: &a {x: 1, y: 1}\nb: &b {z: 2, y: 2, w: 2}\nc: {w: 3, <<: [*a, *b], v: 3, x: 3}"
    assert [*read(text)["c"].items()] == [("w", 3), ("x", 3), ("y", 1), ("z", 2), ("v", 3)]
    assert read(text)["a"] == {"x": 1, "y": 1}


@pytest.mark.parametrize("key", ['"<<"', "'<<'", "!!str <<"])
def test_a_quoted_key_is_an_ordinary_one(key):
    assert read(f"{key}: {{a: 1}}") == {"<<": {"a": 1}}


def test_a_model_with_a_chain_of_merges():
    loaded = model("""
        compartments: {<<: {S: 990, I: 10}, R: 0}
        parameters:
          beta: &rate {value: 0.5, bounds: [0.1, 2]}
          gamma: &slow {<<: *rate, value: 0.25}
          omega: {bounds: [0, 1], <<: *slow}
        transitions:
          infection: {from: S, to: I, rate: beta * S * I / N}
          removal: &removal {from: I, to: R, per_capita: gamma}
          relapse: {<<: *removal, to: S}
    """)
    assert loaded.theta.tolist() == [0.5, 0.25, 0.25] and loaded.bounds.tolist() == [[0.1, 2], [0.1, 2], [0, 1]]
    assert loaded.jumps.tolist() == [[-1, 1, 0], [0, -1, 1], [1, -1, 0]]


def test_a_chain_counts_for_what_it_holds():
    def chain(link):
        return "m0: &m0 {a: 0}\n" + "".join(f"m{n + 1}: &m{n + 1} {link.replace('@', str(n))}\n" for n in range(200))

    assert read(chain("{<<: [*m@, *m@], a: @}"))["m200"] == {"a": 199}
    (fault,) = faults(chain("{<<: *m@, k@: [*m@]}"))
    assert fault.code == "E102"


@pytest.mark.parametrize(
    ("merge", "code", "words"),
    [
        ("<<: removal", "E100", "is given 'removal'"),
        ("<<: ", "E100", "is given nothing"),
        ("<<: [*go, 1]", "E100", "is given '1'"),
        ("<<: [[*go]]", "E100", "a list in a list"),
        ("<<: *og", "E102", "*og names no earlier value"),
        ("<<: *own", "E102", "*own names no earlier value"),
        ("<<: *go, <<: {description: again}", "E101", "with a list"),
        ('<<: *go, "<<": 1', "E104", "'<<' is not a key"),
    ],
)
def test_a_bad_merge_has_a_place_a_cause_and_a_remedy(merge, code, words):
    (fault,) = faults(SIR.replace("removal:", "removal: &go") + f"  relapse: &own {{{merge}, to: S}}\n")
    assert (fault.code, fault.place.line) == (code, 7) and words in str(fault) and fault.hint
