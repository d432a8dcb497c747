"""What a batch scheduler has granted to this job, by its environment variables. Not every site enforces it."""

import math
import os
import re

_CORES = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "PBS_NUM_PPN",  # Torque
    "NSLOTS",  # Grid Engine
    "LSB_DJOB_NUMPROC",  # LSF
)
_MEBIBYTE = 2**20


def granted_cores() -> float:
    """Infinite outside a job."""
    is_pbs = "PBS_JOBID" in os.environ  # other programs use the name NCPUS too
    return min(map(_amount, (*_CORES, "NCPUS") if is_pbs else _CORES))


def granted_bytes() -> float:
    """Infinite outside a job. Only Slurm tells it."""
    cores = _amount("SLURM_CPUS_ON_NODE")
    cores = cores if cores < math.inf else _amount("SLURM_CPUS_PER_TASK")
    return _MEBIBYTE * min(_amount("SLURM_MEM_PER_NODE"), cores * _amount("SLURM_MEM_PER_CPU"))


def _amount(variable: str) -> float:
    """Infinite unless it is a positive whole number. To Slurm, a memory of 0 means all."""
    text = os.environ.get(variable, "").strip()
    return (float(text) if re.fullmatch("[0-9]+", text) else 0) or math.inf
