"""The coverage of nominal 95% sets in small SIR outbreaks, which decides the default intervals."""

from typing import Any

from studies.common import Findings, Runner, fitted, sir_values, table

# N: the runs that leave over 2,000 outbreaks, and the target for the default's coverage of R0 and of d.
SIZES = {400: (2600, 0.91, 1.0), 1000: (2200, 0.93, 0.97)}
METHODS: dict[str, dict[str, Any]] = {
    "`lna`, adjusted (default)": {"method": "lna"},
    "`lna`, profile": {"method": "lna", "intervals": "profile"},
    "`lna`, Wald": {"method": "lna", "intervals": "wald"},
    "`contrast`, Wald": {"method": "contrast"},
}


def run(runner: Runner) -> Findings:
    rows = []
    for size, (runs, least, most) in SIZES.items():
        setting: dict[str, Any] = {
            "until": 40,
            "every": 1,
            "min_final_size": 0.05,
            "parameters": sir_values(size),
            "region": "R0,d",
        }
        for label, options in METHODS.items():
            study = runner.study("sir", runs, **setting, **options)
            r0, d = study.estimates["R0"], study.estimates["d"]
            missed = [name for name in ("R0", "d") if not least <= study.estimates[name]["coverage"] <= most]
            verdict = f"missed for {' and '.join(missed)}" if missed else "met"
            coverage = [r0["coverage"], d["coverage"], study.joint_coverage]
            rows.append([f"{size:,}", label, fitted(study), study.discarded, *coverage, r0["median_width"], verdict])
    header = ["N", "Method", "Fitted", "Discarded", "R0", "d", "Joint", "Median width, R0", "Target"]
    return Findings({"calibration": table(header, rows)}, {})
