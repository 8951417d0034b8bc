import pytest

from ttals._base import cgroups


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Lays out /proc/self and the groups' files in a folder, with `top` for its own path."""
    monkeypatch.setattr(cgroups, "PROC", tmp_path)

    def lay_out(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text.format(top=tmp_path))
        quota = cgroups.cpu_quota()
        return min(cgroups.memory_limits().values(), default=None), quota and quota.cores

    return lay_out


def test_a_job_around_a_task_sets_its_limits_in_version_2(system):
    files = {
        "cgroup": "0::/slurm/job/task\n",
        "mountinfo": "30 2 0:26 / {top}/all\\040groups rw shared:4 - cgroup2 cgroup2 rw\n",
        "all groups/slurm/memory.max": "9000\n",
        "all groups/slurm/job/memory.max": "4000\n",
        "all groups/slurm/job/cpu.max": "150000 100000\n",
        "all groups/slurm/job/task/memory.max": "max\n",
        "all groups/slurm/job/task/cpu.max": "max 100000\n",
        "all groups/slurm/other/memory.max": "10\n",
    }
    assert system(files) == (4000, 1.5)


def test_a_container_that_mounts_its_own_part_of_version_1(system):
    files = {
        "cgroup": "5:memory:/docker/a/in\n3:cpu,cpuacct:/docker/a\n2:cpuset:/\n0::/\n",
        "mountinfo": "1 0 0:1 /docker/a {top}/memory ro - cgroup cgroup rw,memory\n"
        "2 0 0:2 /docker/a {top}/cpu ro - cgroup cgroup rw,cpu,cpuacct\n",
        "memory/memory.limit_in_bytes": "5000\n",
        "memory/in/memory.limit_in_bytes": "9223372036854771712\n",
        "cpu/cpu.cfs_quota_us": "300000\n",
        "cpu/cpu.cfs_period_us": "100000\n",
    }
    assert system(files) == (5000, 3)
    assert system({"cpu/cpu.cfs_quota_us": "-1\n"}) == (5000, None)


def test_a_system_without_cgroups_has_no_limits(system):
    assert system({}) == (None, None)
