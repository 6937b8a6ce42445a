"""Training the network on one core, while another makes its tasks."""

from __future__ import annotations

import multiprocessing
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from Training.episode import Episode
from Training.library import Library
from Training.scenes import Extras
from Training.tasks import Task, tasks

_LOOKS_PER_STEP, _EPISODES_AT_ONCE, _MOST_TOUCHES = 6, 96, 6
_MATRIX_RATE, _OTHER_RATE, _DECAY, _MOMENTUM = 0.0042, 0.0016, 0.03, 0.92
_WARM_UP_STEPS, _REPORT_STEPS = 60, 200


@dataclass(frozen=True)
class Stage:
    """From step `start` to `until`, the learning rates' share goes evenly from `first` to `last`."""

    start: int
    until: int
    first: float
    last: float
    extras: Extras


class Muon(torch.optim.Optimizer):
    """Momentum whose singular values are all set to about 1. PyTorch's own needs fast bfloat16."""

    def __init__(self, matrices: list[nn.Parameter]) -> None:
        super().__init__(matrices, {"lr": _MATRIX_RATE})

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override, unused-ignore]
        (group,) = self.param_groups
        for weight in group["params"]:
            momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
            momentum.lerp_(weight.grad, 1 - _MOMENTUM)
            update = _orthogonalised(weight.grad.lerp(momentum, _MOMENTUM).reshape(-1, weight.shape[-1]))
            weight.mul_(1 - group["lr"] * _DECAY).sub_(update.reshape(weight.shape), alpha=group["lr"])


def _orthogonalised(matrix: Tensor) -> Tensor:
    if matrix.shape[0] < matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-12)
    values, vectors = torch.linalg.eigh(matrix.T @ matrix)
    return matrix @ ((vectors * (values.clamp(min=0) + 1e-5).rsqrt()) @ vectors.T)


def _supply(queue: Any, seed: int, scans: Path | None, stage: Stage) -> None:
    for task in tasks(seed, Library(scans) if scans else None, stage.extras):
        queue.put(task)


def _supplied(seed: int, scans: Path | None, stage: Stage) -> Iterator[Task]:
    context = multiprocessing.get_context("spawn")
    queue = context.Queue(64)
    maker = context.Process(target=_supply, args=(queue, seed, scans, stage), daemon=True)
    maker.start()
    try:
        while True:
            while queue.empty():
                if not maker.is_alive():
                    raise RuntimeError("The process that makes the tasks has stopped; its error is above.")
                time.sleep(0.005)
            yield queue.get()
    finally:
        maker.terminate()


def train(network: nn.Module, stage: Stage, seed: int, scans: Path | None, checkpoint: Path) -> None:
    """Take the steps of a stage, going on from `checkpoint` if it exists."""
    inner = {
        name: each
        for name, each in network.named_parameters()
        if each.ndim > 1 and not name.startswith("head")
    }
    rest = [each for name, each in network.named_parameters() if name not in inner]
    optimisers: list[torch.optim.Optimizer] = [torch.optim.Adam(rest, _OTHER_RATE, (0.9, 0.98))]
    optimisers += [Muon(list(inner.values()))] if inner else []
    parts: list[Any] = [network, *optimisers]
    first = 0
    if checkpoint.exists():
        first, *states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)
    if first >= stage.until:
        return
    rng, supply = np.random.default_rng([seed, first]), _supplied(seed + first, scans, stage)

    def begun(task: Task) -> Episode:
        touched = stage.extras.touched and rng.random() < stage.extras.touched
        return Episode(task, rng, int(rng.integers(1, _MOST_TOUCHES + 1)) if touched else 0)

    episodes = [begun(next(supply)) for _ in range(_EPISODES_AT_ONCE)]
    scores: list[tuple[float, float]] = []
    for step in range(first, stage.until):
        for _ in range(_LOOKS_PER_STEP):
            n = rng.integers(len(episodes))
            loss, dice = episodes[n].look(network)
            # A hopeless task must not outweigh the others.
            (loss / max(float(loss.detach()), 1.0)).backward()
            if episodes[n].done:
                scores.append((float(loss.detach()), dice))
                episodes[n] = begun(episodes[n].sequel(stage.extras.corrections) or next(supply))
        nn.utils.clip_grad_norm_(network.parameters(), 20.0, error_if_nonfinite=True)
        pace = min(
            (step + 1) / _WARM_UP_STEPS,
            float(np.interp(step, [stage.start, stage.until], [stage.first, stage.last])),
        )
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = pace * optimiser.defaults["lr"]
            optimiser.step()
            optimiser.zero_grad()
        if (step + 1) % _REPORT_STEPS == 0:
            loss_so_far, dice = np.mean(scores, axis=0)
            print(
                f"{time.strftime('%X')} step {step + 1}: loss {loss_so_far:.3f}, soft Dice {dice:.3f}",
                flush=True,
            )
            scores.clear()
            torch.save([step + 1, *(part.state_dict() for part in parts)], checkpoint.with_suffix(".new"))
            checkpoint.with_suffix(".new").replace(checkpoint)
