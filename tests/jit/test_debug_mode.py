import json
import os

from support import SIR, python, write

import epispec

KERNELS = """
import json
import numpy as np
import epispec
from epispec.jit import Floats, Frame, Lanes, kernel, lanes, routine, unpacked
from epispec.jit.packs import lane

TABLE = np.zeros(3)

class Job(Frame):
    plain: Floats
    packed: Lanes

@routine
def inner(job, at):
    return job.plain[at]  # read

@kernel
def reach(job, way, at):
    if way == 0:
        job.plain[0] = inner(job, at)
    if way == 1:
        job.packed[at] = 1.0  # write
    if way == 2:
        job.plain[0] = job.plain[1:][at]  # view
    if way == 3:
        job.plain[0] = job.plain[1:2][at]  # slice
    if way == 4:
        unpacked(job.packed)[at] = 1.0  # unpacked
    if way == 5:
        job.plain[0] = lane(job.packed[0], at)  # lane
    if way == 6:
        job.plain[0] = TABLE[at]

def outcome(function, *arguments, **options):
    try:
        function(*arguments, **options)
    except IndexError as error:
        return str(error)

job = Job(plain=np.zeros(3), packed=lanes(2, 4))
sizes = [3, 2, 2, 1, 8, 4, 3]
found = [[outcome(reach, job, way, at) for at in (-1, size - 1, size)] for way, size in enumerate(sizes)]
print(json.dumps([found, outcome(epispec.simulate, "beyond.py", until=1)]))
"""


def test_the_debug_mode_names_the_line_of_every_index_out_of_range():
    module = epispec.compile(write("model.yaml", SIR)).replace("out[1] = ", "out[8] = ")
    write("beyond.py", module)
    lines = KERNELS.lstrip().split("\n")
    write("kernels.py", KERNELS)
    compiled, from_the_cache = (python("import kernels", env=os.environ | {"EPISPEC_DEBUG": "1"}) for _ in range(2))
    assert compiled == from_the_cache
    (*found, constant), in_model = json.loads(compiled)
    sizes = {"read": 3, "write": 2, "view": 2, "slice": 1, "unpacked": 8, "lane": 4}
    for (below, last, above), (mark, size) in zip(found, sizes.items(), strict=True):
        line = next(number for number, text in enumerate(lines, 1) if text.endswith(f"# {mark}"))
        assert last is None and below.endswith(f"kernels.py:{line}: index -1 is out of range for size {size}")
        assert above.endswith(f"kernels.py:{line}: index {size} is out of range for size {size}")
    assert constant[1] is None and "out of bounds" in constant[2]
    line = module[: module.index("out[8] = ")].count("\n") + 1
    assert in_model.endswith(f":{line}: index 8 is out of range for size 8")
