"""Kinds of file that curated epidemic models come as, with libroadrunner's values at t = 10."""

import pytest
from sbml.building import counts_at
from support import ROOT, cli


@pytest.mark.parametrize(
    ("case", "species", "value", "warning"),
    [
        ("time_window", "I", 22.313, ""),
        ("record_event", "I", 36.788, "size is left out"),
        ("stray_layout", "I", 36.788, "'layout' cannot be used"),
        ("rate_rule", "C", 63.212, ""),
        ("net_rate", "X", 100.225, "leave out the noise"),
    ],
)
def test_the_path_is_right(case, species, value, warning):
    ran = cli("import", ROOT / "tests" / "cases" / "sbml" / f"{case}.xml", "-o", "model.yaml")
    assert ran.status == 0 and warning in ran.err
    assert counts_at(10)[species] == pytest.approx(value, abs=5e-4)
