"""Score and sample a complex that no process holds whole.

torchrun --nproc-per-node 2 --master-addr 127.0.0.1 examples/distributed_sparsify.py [POINTS]
"""

import datetime
import os
import sys

import torch
import torch.distributed as dist

import torchsc


def main(num_points: int = 400) -> None:
    device = torch.device(f"cuda:{os.environ['LOCAL_RANK']}" if torch.cuda.is_available() else "cpu")
    # If a rank dies or hangs, the others raise within this timeout.
    dist.init_process_group("nccl" if device.type == "cuda" else "gloo", timeout=datetime.timedelta(seconds=120))
    graph = torchsc.rips_complex(torchsc.datasets.two_clusters(num_points), 2.0, max_dim=1)
    share = torchsc.distributed.clique_share(graph).to(device)
    generator = torch.Generator().manual_seed(0)
    scores = torchsc.distributed.leverage(share, generator=generator)
    kept = torchsc.distributed.sparsify(share, oversample=4, scores=scores, generator=generator)
    sample = torchsc.distributed.gather(kept)
    print(
        f"rank {dist.get_rank()}: kept {kept.shape[2]:,} of {share.shape[2]:,} triangles; gathered {sample.shape[2]:,}"
    )
    dist.destroy_process_group()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
