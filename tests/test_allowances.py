"""The cores and the memory that a container, a batch job or the process's own limits allow."""

import math
import os
import sys
from pathlib import Path

import pytest
from support import cli, python

from epispec.support import batch_jobs, cgroups, memory
from epispec.support.options import worker_count

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the limits are Linux's")

GB = 2**30
NONE_IN_V1 = 9223372036854771712


@pytest.fixture(autouse=True)
def _free_machine(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith(("SLURM", "PBS", "LSB", "NSLOTS", "NCPUS"))]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)))
    monkeypatch.setattr(cgroups, "_OWN_PROCESS", tmp_path / "self")
    monkeypatch.setattr(memory, "_PAGES_IN_USE", tmp_path / "self" / "statm")


def lay_out(membership, mounts, files):
    """A mount is its root, its folder, and its kind and options."""
    lines = [
        f"30 20 0:26 {root} " + str(Path(folder).absolute()).replace(" ", r"\040") + f" rw shared:4 - {kind}\n"
        for root, folder, kind in [("/", ".", "ext4 /dev/sda rw"), *mounts]
    ]
    for name, text in {"self/cgroup": membership, "self/mountinfo": "".join(lines), **files}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{text}\n")


def version_2(files, group="/jobs/7/step", root="/"):
    lay_out(f"0::{group}", [(root, "v 2", "cgroup2 cgroup2 rw")], {f"v 2/{name}": files[name] for name in files})


@pytest.mark.parametrize("level", ["", "jobs/", "jobs/7/", "jobs/7/step/"])
def test_the_tightest_limit_of_a_group_and_its_ancestors_holds(level):
    files = {"jobs/cpu.max": "800000 100000", "jobs/memory.max": 8 * GB}
    files |= {"jobs/7/step/cpu.max": "max 100000", "jobs/7/step/memory.max": "max"}
    files |= {"jobs/8/cpu.max": "1000 100000", "jobs/8/memory.max": 1000}
    version_2(files | {f"{level}cpu.max": "125000 50000", f"{level}memory.max": GB})
    assert (worker_count(None), worker_count(5), memory.available_bytes()) == (3, 5, GB)


def test_version_1_has_a_tree_for_each_controller():
    mounts = [("/", name, f"cgroup cgroup rw,{name}") for name in ("cpuset", "cpu,cpuacct", "memory")]
    files = {f"cpu,cpuacct/{group}/cpu.cfs_period_us": 100_000 for group in ("a", "a/b")}
    files |= {"cpu,cpuacct/a/cpu.cfs_quota_us": 20_000, "cpu,cpuacct/a/b/cpu.cfs_quota_us": -1}
    files |= {"memory/m/memory.limit_in_bytes": GB, "memory/m/n/memory.limit_in_bytes": NONE_IN_V1}
    files |= {"memory/a/memory.limit_in_bytes": 1000}
    lay_out("4:memory:/m/n\n3:cpu,cpuacct:/a/b\n2:cpuset:/other\n0::/", mounts, files)
    assert (worker_count(None), memory.available_bytes()) == (1, GB)


@pytest.mark.parametrize(
    ("group", "root", "limit"),
    [("/pod/box/in", "/pod/box", GB), ("/pod/box", "/pod/box", 2 * GB), ("/", "/", 2 * GB), ("/../in", "/", 2 * GB)],
)
def test_a_container_sees_only_its_part_of_the_tree(group, root, limit):
    version_2({"memory.max": 2 * GB, "in/memory.max": GB, "../in/memory.max": 1000}, group, root)
    assert cgroups.memory_limit() == limit


@pytest.mark.parametrize(
    "text", ["", "lots", "0", "-1", "1.5", "nan", "100 0", "0 100", "1 2 3", "²", "9" * 400 + " 1"]
)
def test_malformed_values_are_ignored(text, monkeypatch):
    version_2({"cpu.max": text, "memory.max": text})
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "NSLOTS"):
        monkeypatch.setenv(name, text)
    assert (worker_count(None), cgroups.memory_limit(), batch_jobs.granted_bytes()) == (16, math.inf, math.inf)


@pytest.mark.parametrize(
    ("variables", "cores", "size"),
    [
        ("", 16, math.inf),
        ("SLURM_CPUS_PER_TASK=4 SLURM_MEM_PER_NODE=2048", 4, 2 * GB),
        ("SLURM_CPUS_PER_TASK=4 SLURM_MEM_PER_CPU=1024", 4, 4 * GB),
        ("SLURM_CPUS_PER_TASK=2 SLURM_CPUS_ON_NODE=6 SLURM_MEM_PER_CPU=1024", 2, 6 * GB),
        ("SLURM_CPUS_ON_NODE=3 SLURM_MEM_PER_NODE=0", 3, math.inf),
        ("SLURM_CPUS_PER_TASK=64", 16, math.inf),
        ("PBS_JOBID=1.head NCPUS=5", 5, math.inf),
        ("NCPUS=5", 16, math.inf),
        ("PBS_NUM_PPN=6", 6, math.inf),
        ("NSLOTS=7", 7, math.inf),
        ("LSB_DJOB_NUMPROC=8", 8, math.inf),
    ],
)
def test_a_batch_job_keeps_to_its_grant(variables, cores, size, monkeypatch):
    for pair in variables.split():
        monkeypatch.setenv(*pair.split("="))
    assert (worker_count(None), batch_jobs.granted_bytes()) == (cores, size)


def test_a_result_that_the_job_has_no_room_for_is_refused(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1024")
    version_2({"../self/statm": f"0 {GB // 2 // os.sysconf('SC_PAGE_SIZE')} 0 0 0 0 0"})
    ran = cli("simulate", "sir", "--until", 99, "--every", 1, "--runs", 200_000)
    assert ran.status == 2 and "E203" in ran.err and "room for 0.27 GB" in ran.err


@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_what_is_left_under_a_limit_of_the_process_can_be_had(limit):
    script = f"""
        import mmap, resource
        from epispec.support.memory import available_bytes
        resource.setrlimit(resource.{limit}, (500_000_000, 500_000_000))
        held = mmap.mmap(-1, 200_000_000, mmap.MAP_PRIVATE)
        print(left := available_bytes())
        mmap.mmap(-1, int(left) - 2_000_000, mmap.MAP_PRIVATE)
    """
    assert 1e8 < float(python(script)) < 3e8


def test_a_cap_on_addresses_leaves_room_for_few_threads():
    script = """
        import os, resource
        from epispec.support.options import worker_count
        os.sched_getaffinity = lambda _: range(64)
        resource.setrlimit(resource.RLIMIT_AS, (1_000_000_000, 1_000_000_000))
        print(worker_count(None))
    """
    assert int(python(script)) <= 4
