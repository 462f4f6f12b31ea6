"""The default number of threads stays within a container's CPU quota."""

import os

import pytest

from pyomo_bilinproj.partners.table import find_partner
from pyomo_bilinproj.processes import child
from pyomo_bilinproj.processes.quota import cpu_quota
from pyomo_bilinproj.solving import threads

from ..helpers import solver

V1 = {"cpu.cfs_quota_us": "300000\n", "cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("group", "root", "files", "cores"),
    [
        ("0::/", "/", {"cpu.max": "150000 100000\n"}, 2),
        ("0::/", "/", {"cpu.max": "1000 100000\n"}, 1),
        ("0::/", "/", {"cpu.max": "max 100000\n"}, None),
        ("0::/", "/", {}, None),
        ("0::/a/b", "/", {"a/cpu.max": "200 100", "a/b/cpu.max": "max 100"}, 2),
        ("0::/a/b", "/", {"a/cpu.max": "800 100", "a/b/cpu.max": "400 100"}, 4),
        ("0::/a", "/", {"other/cpu.max": "100 100"}, None),
        ("4:cpu,cpuacct:/docker/1f", "/docker/1f", V1, 3),
        ("4:cpu,cpuacct:/", "/docker/1f", V1, 3),
        ("4:cpu:/a", "/", {f"a/{name}": text for name, text in V1.items()}, 3),
        ("4:cpu:/", "/", V1 | {"cpu.cfs_quota_us": "-1\n"}, None),
        ("4:cpuset:/", "/", V1, None),
        ("damaged", "/", V1, None),
    ],
)
def test_the_quota_of_either_version(tmp_path, group, root, files, cores):
    for name, text in files.items():
        (path := tmp_path / "the groups" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    point = (tmp_path / "the groups").as_posix().replace(" ", "\\040")
    kind = "cgroup2" if group.startswith("0") else "cgroup"
    (tmp_path / "cgroup").write_text(f"9:memory:/elsewhere\n{group}\n")
    (tmp_path / "mountinfo").write_text(
        f"1 0 8:1 / / rw - ext4 disk rw\n2 1 0:2 {root} {point} rw shared:4 - {kind} cgroup rw\n"
    )
    assert cpu_quota(tmp_path) == cores


def test_a_system_without_groups_has_no_quota(tmp_path):
    assert cpu_quota(tmp_path) is None


def test_the_quota_caps_the_engine_and_the_partner(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for module in child, threads:
        monkeypatch.setattr(module, "cpu_quota", lambda: 3)
    assert [threads.share_threads(given, None).engine for given in (None, 7)] == [3, 7]
    gurobi = solver("gurobi_direct")
    shared = threads.share_threads(None, find_partner("gurobi_direct", {}))
    assert (shared.engine, shared.partner) == (1, 2)
    assert threads.share_threads(None, find_partner(gurobi, {})).partner == 3
    gurobi.options["Threads"] = 5
    assert threads.share_threads(None, find_partner(gurobi, {})).partner is None
