"""SBML import and export. Only `commands` may be imported without python-libsbml."""
