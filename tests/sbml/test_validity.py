"""Faults in a file that cannot change a run, and those that can."""

from pathlib import Path

import pytest
import yaml
from sbml.building import Sbml
from support import refused

import epispec

PACKAGE = "http://www.sbml.org/sbml/level3/version1/{}/version1"
LAYOUT = f'xmlns:layout="{PACKAGE.format("layout")}" layout:required="false"'
DRAWING = "<layout:listOfLayouts><layout:layout/></layout:listOfLayouts></model>"
NOTES = "<notes>bare text</notes><notes/><annotation><a/><rdf:b/></annotation><listOfCompartments>"


def imported(level, edits):
    sbml = Sbml(*level)
    sbml.event("time >= 1", True, X="7")
    text = Path(sbml.save()).read_text()
    for old, new in edits.items():
        assert old in text
        text = text.replace(old, new, 1)
    Path("model.xml").write_text(text)
    return yaml.safe_load(epispec.import_sbml("model.xml"))


@pytest.mark.parametrize(
    ("level", "edits"),
    [
        ((2, 4), {"<sbml ": f"<sbml {LAYOUT} ", "</model>": DRAWING, "<species ": '<species colour="red" '}),
        ((3, 1), {"<sbml ": f"<sbml {LAYOUT} ", "</model>": DRAWING}),
        ((2, 4), {"<trigger": '<trigger initialValue="true"', "<speciesReference ": '<speciesReference constant="1" '}),
        ((3, 2), {"<reaction ": '<reaction fast="false" ', "<kineticLaw": '<kineticLaw timeUnits="second"'}),
        ((3, 1), {"<species ": '<species charge="0" metaid="m" ', "<parameter ": '<parameter metaid="m" '}),
        ((2, 4), {"<listOfCompartments>": NOTES, "<listOfReactions>": "<listOfRules/><listOfReactions>"}),
    ],
)
def test_harmless_faults_leave_the_spec_as_it_is(level, edits, caplog):
    assert imported(level, edits) == imported(level, {})
    assert "do not affect a run" in caplog.text


def test_a_package_that_is_only_declared_is_ignored():
    declared = f'<sbml xmlns:fbc="{PACKAGE.format("fbc")}" fbc:required="false" '
    assert imported((3, 1), {"<sbml ": declared}) == imported((3, 1), {})


@pytest.mark.parametrize(
    ("level", "words", "edits"),
    [
        ((2, 4), "initialValue", {"<trigger": '<trigger initialValue="false"'}),
        ((2, 4), "conversionFactor", {"<species ": '<species conversionFactor="k" '}),
        ((2, 4), "boundarycondition", {"<species ": '<species boundarycondition="true" '}),
        ((2, 4), "stochiometry", {"<speciesReference ": '<speciesReference stochiometry="2" '}),
        ((3, 2), "fast", {"<reaction ": '<reaction fast="true" '}),
        ((2, 4), "Priority", {"</trigger>": "</trigger><priority/>"}),
        ((2, 4), "ghost", {"<ci> k </ci>": "<ci> ghost </ci>"}),
    ],
)
def test_a_harmless_fault_hides_no_other(level, words, edits):
    with refused("E500", words):
        imported(level, {**edits, "<model": '<model colour="red"'})


def test_a_refusal_keeps_its_line():
    places = []
    for edits in ({}, {"<listOfCompartments>": NOTES}):
        with pytest.raises(epispec.EpispecError) as caught:
            imported((2, 4), {**edits, "<reaction ": '<reaction fast="true" ', 'fast="false"': ""})
        places.append(caught.value.faults[0].place)
    assert places[0] == places[1] and places[0].line > 10
