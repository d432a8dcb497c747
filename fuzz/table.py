"""A table, through `read_data`. The first line of an input names the way in which the rest is read."""

from pathlib import Path

import epispec
from epispec.api import read_data  # noqa: F401 (imported here, so that it is instrumented)

_PEOPLE, _EDGES = "id,I,R\n1,0,3\n2,1,4\n3,2.5,\n4,,\n", "source,target,weight\n1,2,1\n2,3,0.5\n3,4,2\n"
_SPECS = {
    "dated": """
time: {unit: day, start: 2020-03-01}
compartments: {S: 3, I: 1, R: 0}
parameters: {beta: 0.5, gamma: 0.25}
transitions:
  infection: {from: S, to: I, rate: beta * S * I / N}
  removal: {from: I, to: R, per_capita: gamma}
observations:
  cases: {distribution: poisson, mean: incidence(infection)}
"""
}
_SPECS["plain"] = _SPECS["dated"].replace("2020-03-01", "0")
# The model, and the arguments of read_data.
_WAYS = {
    "plain": ("plain", {}),
    "dated": ("dated", {}),
    "options": ("dated", {"cumulative": "cases", "where": {"place": "a"}, "dates": "dmy", "until": 30}),
    "weeks": ("dated", {"time": "year,week", "weeks": "iso"}),
    "sum": ("plain", {"sum": True, "cumulative": "cases", "since": 2}),
    "count": ("plain", {"count": {"cases": "onset", "removal": "end"}, "until": 40}),
    "weekly": ("dated", {"count": {"cases": "onset"}, "per": "week", "since": "2020-03-02"}),
    "network": ("plain", {"network": "edges.csv"}),
    "edges": ("plain", {"data": "people.csv", "network": "fuzzed.csv"}),
    "nodes": ("plain", {"data": "people.csv", "network": "edges.csv", "nodes": "fuzzed.csv"}),
}
_SEEDS = [
    "plain\ntime,S,I,R\n0,3,1,0\n1,2,2,0\n2,1,2,1\n",
    "plain\nA title\n\nrun;time;I;infection\n1;0,5;1;0\n1;1,5;NA;1\n2;1;2;1\nTotal;;3;2\n",
    "plain\ndate\tI\n1 March 2020\t1\n2 Mar 2020\t2\n",
    "dated\ndate,cases\n2020-03-02,1\n2020-03-03T12:00:00,0\n2020-03-05 10:00+01:00,2\n",
    "dated\nweek,cases\n2020-W11,1\n2020-W12,2\n",
    "dated\nmonth,cases\n2020-04,1\n2020-05,2\n",
    'options\ndate,place,cases\n02/03/2020,a,1\n03/03/2020,b,"1,000"\n14/03/2020,a,3\n',
    "weeks\nyear,week,cases\n2020,11,1\n2020,12,2\n",
    "sum\ntime,area,cases\n1,a,1\n1,b,2\n1,All,3\n2,a,5\n2,b,4\n3,a,4\n3,b,-1\n4,a,9\n4,b,9\n",
    "sum\narea,kind,3/13/20,3/14/20,3/15/20\na,cases,1,3,2\nb,cases,0,4,9\na,I,1,1,1\n",
    "count\nid,onset,end\n1,2020-03-01,2020-03-04\n2,2020-03-03,\n",
    "count\nrun,onset,end\n1,0.5,3\n2,2,\n",
    "weekly\nonset\n2020-03-01\n2020-03-13\n",
    "plain\n| year | month | day | cases |\n|---|---|---|--:|\n| 2020 | Mar | 1 | 3 |\n| 2020 | 3 | 2 | 1 |\n",
    "plain\nweek_start,cases\n2020-03-02,1\n2020-03-09,2\n",
    "plain\nweek,cases,cases_since\n1,1,\n3,2,14\n",
    "plain\nrun,time,transition\n1,0.5,infection\n1,1,removal\n2,2,removal\n",
    "dated\nid,I,R\na,2020-03-01,2020-03-04\nb,2020-03-02,\nc,,\n",
    "plain\ntime,node,from,to\n1,2,S,I\n2,1,I,R\n",
    "network\ntime,node,from,to\n0,1,S,I\n1,2,S,I\n2,1,I,R\n",
    f"plain\n{_PEOPLE}",
    f"network\n{_PEOPLE}",
    f"edges\n{_EDGES}",
    "edges\nsource,target,transition\n1,2,infection\n2,3,\n3,4,\n",
    "nodes\nid,state,infection\n1,I,1\n2,S,2\n3,,0.5\n4,S,\n",
]
SEEDS = [seed.encode() for seed in _SEEDS]
WORDS = [*_WAYS, *'SIR,;"#\t', "time", "date", "run", "id", "year", "week", "day", "month", "NA", "#N/A", "Total", "<5"]
WORDS += ["1,5", "1.000,5", "5%", "2020-W54", "0000-W01", "31/12/99", "24:61", "2020-13", "20200301", "9" * 400]


def run(data: bytes) -> None:
    way, _, table = data.partition(b"\n")
    spec, arguments = _WAYS.get(way.decode(errors="replace"), _WAYS["plain"])
    if not _MODELS:
        Path("people.csv").write_text(_PEOPLE)
        Path("edges.csv").write_text(_EDGES)
        for name, text in _SPECS.items():
            Path(f"{name}.yaml").write_text(text)
            _MODELS[name] = epispec.load(f"{name}.yaml")
    Path("fuzzed.csv").write_bytes(table)
    str(epispec.read_data(_MODELS[spec], **{"data": "fuzzed.csv", **arguments}))


_MODELS: dict[str, object] = {}
