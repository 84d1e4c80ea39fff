"""Batch normalisation for features on simplices."""

import torch
from torch import Tensor

from torchsc import tracing

MOMENTUM = 0.2
"""Running statistics lag behind the weights. At 0.1, that raised the error of cycle counts by up to a half."""
LEAST_VARIANCE = 1e-3
"""On regular graphs, many channels are nearly constant. Torch's 1e-5 would magnify the lag of their running means."""


class BatchNorm(torch.nn.BatchNorm1d):
    """Normalises [..., rows, channels] over its rows, for each signal apart. It differs from torch's own in three ways.

    - The running statistics start as the mean of the first batches, and not at 0 and 1.
    - It takes fewer than two rows, as a batch of lone atoms has, and then uses the running statistics.
    - It runs in training mode under `torch.func`, which leaves those statistics as they are.
    """

    running_mean: Tensor
    running_var: Tensor
    num_batches_tracked: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__(channels, eps=LEAST_VARIANCE, momentum=MOMENTUM)

    def forward(self, input: Tensor) -> Tensor:
        rows = input.shape[-2]
        if not self.training or rows < 2:
            return self._normalised(input, self.running_mean, self.running_var)
        if input.ndim == 2 and tracing.is_plain():
            return self._fused(input)
        variance, mean = torch.var_mean(input, -2, correction=0, keepdim=True)
        if tracing.is_plain() and input.numel():
            self._track(mean.flatten(0, -2).mean(0), variance.flatten(0, -2).mean(0))
        return self._normalised(input, mean, variance)

    def _normalised(self, input: Tensor, mean: Tensor, variance: Tensor) -> Tensor:
        scale = self.weight * (variance + self.eps).rsqrt()
        return torch.addcmul(self.bias, input - mean, scale).to(input.dtype)

    def _fused(self, input: Tensor) -> Tensor:
        """By torch's kernel, which hands back the batch's statistics in place of two running ones."""
        mean = torch.zeros_like(self.running_mean)
        unbiased = torch.zeros_like(self.running_var)
        result = torch.nn.functional.batch_norm(input, mean, unbiased, self.weight, self.bias, True, 1.0, self.eps)
        self._track(mean, unbiased * (1 - 1 / len(input)))
        return result

    @torch.no_grad()
    def _track(self, mean: Tensor, variance: Tensor) -> None:
        count = self.num_batches_tracked.add_(1).to(self.running_mean.dtype)
        share = count.reciprocal().clamp_min(self.momentum or 0)
        self.running_mean.lerp_(mean.to(share.dtype), share)
        self.running_var.lerp_(variance.to(share.dtype), share)
