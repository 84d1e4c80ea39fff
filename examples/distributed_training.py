"""Train under DistributedDataParallel. Each rank has its own flows and its own draws of the triangles.

torchrun --nproc-per-node 2 --master-addr 127.0.0.1 examples/distributed_training.py [POINTS]
"""

import datetime
import os
import sys

import torch
import torch.distributed as dist

import torchsc
import torchsc.nn  # Under torchrun this loads torch's compiler. Loaded later, that would keep the group alive.


def train(device: torch.device, num_points: int) -> None:
    torch.manual_seed(dist.get_rank())
    K = torchsc.rips_complex(torchsc.datasets.noisy_ring(num_points), 1.1).to(device)
    sparsifier = torchsc.SparsifyLayer(seed=dist.get_rank())
    model = torch.nn.parallel.DistributedDataParallel(torchsc.nn.SCNN(1, 16, 1, sparsifier=sparsifier).to(device))
    optimizer = torch.optim.Adam(model.parameters(), 0.01)
    for epoch in range(15):
        sparsifier.set_epoch(epoch)
        for _ in range(8):
            clean = torch.randn(num_points, device=device)[K.simplices(1)].diff()
            optimizer.zero_grad()
            loss = (4 * model((clean + torch.randn_like(clean)) / 4, K) - clean).square().mean()
            loss.backward()
            optimizer.step()
    checksum = sum(parameter.sum().item() for parameter in model.parameters())
    print(f"rank {dist.get_rank()}: loss {loss.item():.3f} (the noise is 1); parameters sum to {checksum:.5f}")


def main(num_points: int = 200) -> None:
    device = torch.device(f"cuda:{os.environ['LOCAL_RANK']}" if torch.cuda.is_available() else "cpu")
    dist.init_process_group("nccl" if device.type == "cuda" else "gloo", timeout=datetime.timedelta(seconds=120))
    train(device, num_points)
    # The model holds the group too, so it must be gone by now: a group that outlives Python can abort the exit.
    dist.destroy_process_group()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
