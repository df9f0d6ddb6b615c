"""Tasks for worker processes, which import this module and so nothing heavy."""

import os
import time

from rmopt.base import limits
from rmopt.base.workers import Workers, core_count


def needing(size):
    limits.check_memory(size, "this task")
    return size, limits.worker_share, os.getpid()


def on_two_workers():
    with Workers(2) as workers:
        return core_count(), os.getpid(), workers.map(os.getpid, [()] * 2, seconds=100)


def note_and_sleep(path):
    with open(path, "a") as file:
        print(os.getpid(), file=file)
    time.sleep(60)
