"""Limits on a spec, far above real use, so that a wrong or hostile file is refused quickly."""

SPEC_BYTES = 1_000_000
YAML_DEPTH = 20
YAML_NODES = 200_000
FORMULA_DEPTH = 40
FORMULA_TOKENS = 5_000
SPEC_TOKENS = 50_000
ENTRIES = 2_000
CELLS = 5_000
TERMS = 2_000_000
JUMP = 1_000_000
INPUT_POINTS = 50_000
TABLE_BYTES = 20_000_000
