"""Run a script as one rank, and fail if its process group outlives it.

The threads of a live Gloo group can abort Python's exit, but only now and then, on a busy machine. This fails always.
"""

import gc
import runpy
import sys
import weakref

import torch.distributed as dist

if __name__ == "__main__":
    groups, start = [], dist.init_process_group

    def watched_start(*arguments, **options):
        start(*arguments, **options)
        groups.append(weakref.ref(dist.group.WORLD))

    dist.init_process_group = watched_start
    gc.disable()  # A group that only the collector would free may not be freed in time.
    del sys.argv[0]
    runpy.run_path(sys.argv[0], run_name="__main__")
    assert [group() for group in groups] == [None], "The process group is still alive."
