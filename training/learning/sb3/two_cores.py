"""Runs the critic on a second core while the actor runs on the first, in rollouts and updates.

The two networks share no weights, so each does the same arithmetic in the same order wherever it
runs. What is learned therefore does not depend on the number of threads.
"""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

import torch

from pseudomarket_env.agents.networks.actors import one_thread
from pseudomarket_env.market.threads import has_spare_core, in_background

_LEAST_PRODUCTS = 2**22
"""With fewer multiplications in a pass, waking a thread costs more than it saves."""
_ROWS_AT_ONCE = 1024
"""The least rows in a batch of the critic. It is fixed, so rounding is the same on any cores."""


def use_two_cores(model: Any) -> None:
    """Patch a new actor-critic `model`, whose rollout buffer must be a `TwoLambdaBuffer`."""
    policy = model.policy
    policy.forward = rollout = _RolloutSteps(policy)
    model.rollout_buffer.late_values = rollout.values
    policy.evaluate_actions = _UpdatePasses(policy)
    for layer in policy.mlp_extractor.modules():
        if isinstance(layer, torch.nn.ReLU):
            layer.inplace = True  # With two threads, memory traffic limits the speed.


class _RolloutSteps:
    """Replaces the policy's `forward`, which stable-baselines3 calls at each step of a rollout.

    The critic's values are needed only when the rollout ends. So each step returns NaN for them,
    and they are computed meanwhile on the other core.
    """

    def __init__(self, policy: Any) -> None:
        self._policy = policy
        self._waiting: list[torch.Tensor] = []
        self._parts: list[Future[torch.Tensor]] = []

    @torch.inference_mode()
    def __call__(self, observations: torch.Tensor, action_masks: Any = None) -> Any:
        if len(self._waiting) * len(observations) >= _ROWS_AT_ONCE:
            self._value_waiting()
        self._waiting.append(observations)
        scores = self._policy.action_net(self._policy.mlp_extractor.forward_actor(observations))
        distribution = self._policy.action_dist.proba_distribution(scores)
        if action_masks is not None:
            distribution.apply_masking(action_masks)
        actions = distribution.sample()
        return actions, torch.full((len(actions), 1), torch.nan), distribution.log_prob(actions)

    def values(self) -> torch.Tensor:
        """Return the critic's values for all the steps since the last call, concatenated."""
        self._value_waiting()
        parts, self._parts = self._parts, []
        return torch.cat([part.result() for part in parts])

    def _value_waiting(self) -> None:
        rows, self._waiting = torch.cat(self._waiting), []
        value = torch.inference_mode()(self._policy.predict_values)
        self._parts.append(_beside(partial(value, rows)))


class _UpdatePasses:
    """Replaces the policy's `evaluate_actions`, so that actor and critic update in parallel.

    stable-baselines3 calls that method, builds one loss from its results, and calls `backward`.
    Here the critic's values are detached from that graph. When their gradient arrives, a hook
    starts the critic's own backward pass on the other core. A hook on the actor's first layer,
    which the backward pass reaches last, waits for it, so that the optimiser sees all gradients.
    """

    def __init__(self, policy: Any) -> None:
        self._policy, self._usual = policy, policy.evaluate_actions
        self._weights = sum(each.numel() for each in policy.mlp_extractor.value_net.parameters())
        self._backward: Future[Any] | None = None
        self._actor_is_done = True
        first_layer = next(policy.mlp_extractor.policy_net.parameters())
        first_layer.register_post_accumulate_grad_hook(self._wait_for_critic)

    def __call__(self, observations: torch.Tensor, actions: torch.Tensor, **masks: Any) -> Any:
        if len(observations) * self._weights < _LEAST_PRODUCTS or not has_spare_core():
            return self._usual(observations, actions, **masks)
        forward = _beside(lambda: self._policy.predict_values(observations))
        distribution = self._policy.get_distribution(observations, **masks)
        log_chances, entropy = distribution.log_prob(actions), distribution.entropy()
        values = forward.result()
        cut, self._actor_is_done = values.detach().requires_grad_(), False

        def go_on(gradient: torch.Tensor) -> None:
            self._backward = _beside(lambda: values.backward(gradient))
            if self._actor_is_done:  # Autograd does not promise in which order the two come.
                self._wait_for_critic()

        cut.register_hook(go_on)
        return cut, log_chances, entropy

    def _wait_for_critic(self, weight: torch.Tensor | None = None) -> None:
        self._actor_is_done, backward, self._backward = True, self._backward, None
        if backward:
            backward.result()


def _beside(function: Callable[[], Any]) -> Future[Any]:
    """Run `function` in the background, with torch held to one thread."""

    def on_one_thread() -> Any:
        with one_thread():
            return function()

    return in_background(on_one_thread)
