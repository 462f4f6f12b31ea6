"""Child processes start with or without fork, and leave nothing behind."""

import importlib.util
import io
import logging
import multiprocessing
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import pytest
from pyomo.common import dependencies, tee

from pyomo_bilinproj.processes import child as processes
from pyomo_bilinproj.processes.channel import CLOSED, pickled_without_rules
from pyomo_bilinproj.processes.child import CAN_FORK, Child
from pyomo_bilinproj.processes.pool import ChildPool

from ..helpers import ROOT, is_alive, wait_until

needs_fork = pytest.mark.skipif(not CAN_FORK, reason="needs fork")


def echo(channel):
    with tempfile.NamedTemporaryFile(delete=False) as file:
        print("a print is no message")
        channel.send((channel.receive(None), file.name))


def test_messages_cross_and_temporary_files_go(either_start):
    child, large = Child(echo), bytes(range(256)) * 4000
    child.channel.send(large)
    message, name = child.channel.receive(60)
    assert message == large and Path(name).exists()
    child.close()
    assert not Path(name).exists() and not is_alive(child.pid)


def test_a_pool_outlasts_a_failed_task_and_a_dead_worker(either_start):
    with ChildPool(2) as pool:
        with pytest.raises(RuntimeError, match="ValueError"):
            pool.submit(int, "x").result(60)
        with pytest.raises(RuntimeError, match="died"):
            pool.submit(os._exit, 1).result(60)
        worker = pool.submit(os.getpid).result(60)
        assert worker != os.getpid()
        pool.submit(time.sleep, 1000)
    assert not is_alive(worker)


@needs_fork
def test_a_paused_child_does_nothing_until_it_is_resumed():
    child = Child(lambda channel: channel.send(channel.receive(None)))
    child.pause()
    wait_until(lambda: Path(f"/proc/{child.pid}/stat").read_text().rsplit(") ")[-1][0] == "T")
    child.channel.send(1)
    assert child.channel.receive(0.2) is None
    child.resume()
    assert (child.channel.receive(60), child.channel.receive(60)) == (1, CLOSED)
    child.close()


@needs_fork
def test_a_child_that_is_killed_with_pyomos_lock_does_not_block_its_parent(monkeypatch):
    if not hasattr(dependencies, "capture_output_lock"):
        pytest.skip("this Pyomo has no such lock")
    monkeypatch.setattr(dependencies, "capture_output_lock", multiprocessing.Lock())
    child = Child(lambda channel: channel.send(dependencies.capture_output_lock.acquire()))
    assert child.channel.receive(60) is True
    child.close()
    assert dependencies.capture_output_lock.acquire(timeout=1)
    dependencies.capture_output_lock.release()
    with tee.capture_output() as output:
        print("free")
    assert output.getvalue() == "free\n"


@needs_fork
@pytest.mark.parametrize("is_a_log", [False, True])
def test_a_child_can_write_to_a_stream_that_another_thread_held(monkeypatch, is_a_log):
    is_writing, may_go_on, parent = threading.Event(), threading.Event(), os.getpid()

    class Slow(io.FileIO):
        def write(self, data):
            if os.getpid() == parent:
                is_writing.set()
                may_go_on.wait()
            return len(data)

    with io.TextIOWrapper(io.BufferedWriter(Slow(os.devnull, "w"))) as stream:
        if is_a_log:
            monkeypatch.setattr(logging.getLogger("a"), "handlers", [logging.StreamHandler(stream)])
        else:
            monkeypatch.setattr(sys, "__stderr__", stream)
        threading.Thread(target=lambda: print(file=stream, flush=True)).start()
        is_writing.wait()
        child = Child(lambda channel: channel.send(print(file=stream, flush=True) or "done"))
        answer = child.channel.receive(20)
        may_go_on.set()
        child.close()
    assert answer == "done"


def test_what_an_interpreter_prints_as_it_starts_is_no_message(monkeypatch, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome\\0', flush=True)\nprint('more')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(processes, "CAN_FORK", False)
    with ChildPool(1) as pool:
        assert pool.submit(abs, -3).result(60) == 3


@pytest.mark.parametrize("name", ["__main__", "loaded_by_its_path"])
def test_only_rules_are_dropped_of_a_module_that_no_child_can_import(monkeypatch, tmp_path, name):
    (path := tmp_path / "script.py").write_text("class Settings: pass\ndef rule(m): pass")
    spec = importlib.util.spec_from_file_location(name, path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    monkeypatch.setitem(sys.modules, name, module)
    assert pickle.loads(pickled_without_rules([module.rule, echo, Path])) == [None, echo, Path]
    with pytest.raises(pickle.PicklingError, match="Settings"):
        pickled_without_rules(module.Settings())


AFTER_HIGHS = """
import random, highspy
from pyomo_bilinproj.processes.child import Child

def knapsack():
    highs, draw = highspy.Highs(), random.Random(0).randint
    for name, value in {"output_flag": False, "threads": 3, "parallel": "on"}.items():
        highs.setOptionValue(name, value)
    x = [highs.addBinary() for _ in range(40)]
    for _ in range(5):
        highs.addConstr(sum(draw(1, 99) * item for item in x) <= 900)
    highs.maximize(sum(draw(1, 99) * item for item in x))
    return highs.getObjectiveValue()

assert knapsack() == Child(lambda channel: channel.send(knapsack())).channel.receive(60)
"""


@needs_fork
def test_a_child_can_use_highs_after_its_parent_has_on_several_threads():
    assert subprocess.run([sys.executable, "-c", AFTER_HIGHS], cwd=ROOT).returncode == 0


def start_a_program(channel):
    with tempfile.NamedTemporaryFile(delete=False) as log:
        program = subprocess.Popen(
            [sys.executable, "-c", "import time; time.sleep(300)"], stdout=log
        )
    channel.send((os.getpid(), program.pid, tempfile.gettempdir()))
    program.wait()


def test_closing_a_child_ends_the_programs_that_it_started(either_start):
    child = Child(start_a_program)
    _, program, folder = child.channel.receive(100)
    assert is_alive(program)
    child.close()
    wait_until(lambda: not is_alive(program))
    assert not Path(folder).exists()


PARENT = """
import time
from pyomo_bilinproj.processes import child as processes
from tests.processes.test_child import start_a_program

processes.CAN_FORK = {can_fork}
child = processes.Child(start_a_program)
found = child.channel.receive(100)
if {is_paused}:
    child.pause()
print(*found, sep="\\n", flush=True)
time.sleep(300)
"""


@pytest.mark.parametrize(("can_fork", "is_paused"), [(True, False), (True, True), (False, False)])
def test_a_killed_parent_takes_its_child_and_all_that_it_started_along(can_fork, is_paused):
    if can_fork and not CAN_FORK:
        pytest.skip("needs fork")
    code = PARENT.format(can_fork=can_fork, is_paused=is_paused)
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT, stdout=subprocess.PIPE) as parent:
        try:
            *pids, folder = (parent.stdout.readline().decode().strip() for _ in range(3))
            assert all(map(is_alive, pids)) and Path(folder).exists()
        finally:
            parent.kill()
    wait_until(lambda: not any(map(is_alive, pids)))
    # Windows cannot remove a file that a program has open.
    assert os.name == "nt" or not Path(folder).exists()
