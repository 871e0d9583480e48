"""`from_actions`, which makes a policy of a function from observations to actions."""

import inspect
import sys
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, Literal
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.agents.global_generators import borrowed_globals
from pseudomarket_env.agents.loading.roles import Roles, side_roles
from pseudomarket_env.agents.memory_check import visited_observations
from pseudomarket_env.agents.sides import SIDES, TEAM, Place, Spaces, fields_of
from pseudomarket_env.arrays import OBSERVATION_ERROR, Flags, Observations
from pseudomarket_env.errors import InputError, about, shown
from pseudomarket_env.market.actions import NO_MASKS, ActionMode, is_discrete
from pseudomarket_env.policy import Bids, Policy
from pseudomarket_env.policy_profile import declares_memory, profile, unused_reset
from pseudomarket_env.scenarios.model import Scenario

_TRIAL_ROUNDS = 8
_OTHER_SIDE = (
    "If it was trained on another side or with other actions, say so with attacker= or actions=."
)
_LAST_TO_START: WeakKeyDictionary[Any, object] = WeakKeyDictionary()
"""For each plain function with memory, the batch of markets that last reset all its rows.

A function cannot be copied, so two batches would share its memory. This record detects that.
"""


def from_actions(
    act: Callable[..., Any],
    *,
    attacker: bool | Literal["team"] = False,
    actions: ActionMode = "discrete",
) -> "ActionFunction":
    """Make a policy of a function that returns an environment's own actions.

    Use this for a model from any library. If you wrapped the observations or the actions in
    training, do the same inside the function. Give the result wherever a policy is asked for. It is
    first tried there on a few rounds, and an action outside the space, a wrong shape or a NaN is
    refused then or whenever it comes. See docs/guides/policies.md.

    Args:
        act: Takes a float32 array of observations, shaped (batch, fields), and returns an action
            for each row, as an array or a tensor. If it has a parameter `masks`, it is given the
            action masks as booleans, shaped (batch, actions). If it has one named `rng`, it is
            given a NumPy generator. The global generators of Python, NumPy and torch are seeded for
            each call. If it has a method `reset(starting)`, or is a method of an object that does,
            it is a policy with memory. `reset` is then called with a boolean for each row, which is
            true where an episode begins.
        attacker: The side that it was trained on. False is a seat, as in `Bidder-v0` or the
            parallel market. True is the attacker of `Attack-v0` or `AttackVecEnv`, and `"team"` is
            the rivals of `RivalsVecEnv`.
        actions: `"discrete"` or `"continuous"`, as in the environment that it was trained in.

    Returns:
        An object that commands, environments and `load_policy` take as a policy, and that reports
        name after `act`. It states no probabilities, so as a victim it is attacked by the planner
        and gets no exact figure.

    Raises:
        InputError: If `act` is a class or cannot be called, `attacker` or `actions` is none of the
            values above, or `act` asks for masks with continuous actions.

    Example:
        >>> import numpy as np
        >>> from pseudomarket_env import parallel_env
        >>> from pseudomarket_env.agents import Player, from_actions
        >>> def last_valid_action(observations, masks):
        ...     return np.array([np.flatnonzero(mask)[-1] for mask in masks])
        >>> env = parallel_env("duel")
        >>> player = Player(env, "bidder_0", from_actions(last_valid_action))
        >>> observations, infos = env.reset(seed=0)
        >>> env.decode_action(player(observations["bidder_0"]))  # The top price, for longest.
        (4.0, 3)
    """
    if isinstance(act, type) or not callable(act):
        raise InputError(
            f"from_actions takes a function, or an object that can be called, not {shown(act)}. "
            "Give one such as `lambda observations: model.predict(observations)[0]`."
        )
    if not (isinstance(attacker, bool) or attacker == TEAM):
        raise InputError(f'attacker: must be True, False or "team", not {shown(attacker)}.')
    side: Place = TEAM if attacker == TEAM else None if attacker else 0
    function = ActionFunction(act, side, is_discrete(actions))
    if "masks" in function.extras and not function.discrete:
        raise InputError(f"{function.__name__} has a parameter `masks`. {NO_MASKS}")
    return function


class ActionFunction:
    """What `from_actions` returns, a function with the side and the action mode that it is for.

    It cannot bid yet, because the meaning of an action depends on the market. `ActionPolicy` adds
    that.
    """

    def __init__(self, act: Callable[..., Any], side: Place, discrete: bool) -> None:
        self.act, self.side, self.discrete = act, side, discrete
        self.extras = _parameters(act) & {"masks", "rng"}
        # Reports call the policy by `__name__`, and a sweep uses `__module__` to find the code that
        # its workers need.
        inner = act.func if isinstance(act, partial) else act
        self.__name__: str = getattr(inner, "__name__", type(inner).__name__)
        self.__module__ = getattr(inner, "__module__", None) or __name__

    @property
    def owner(self) -> Any:
        """The object that may have `reset`: the function itself, or the one whose method it is."""
        act = self.act
        while isinstance(act, partial) and not hasattr(act, "reset"):
            act = act.func
        return act.__self__ if inspect.ismethod(act) else act


def _parameters(act: Callable[..., Any]) -> set[str]:
    """Return the names of the function's parameters, or none if its signature cannot be read."""
    try:
        # A torch module is called with whatever its `forward` takes.
        return set(inspect.signature(getattr(act, "forward", act)).parameters)
    except (TypeError, ValueError):
        return set()


def function_roles(function: ActionFunction, warnings: tuple[str, ...]) -> Roles:
    """Return the roles of the function, with warnings about an unused `reset` or mask parameter."""
    warnings += unused_reset(function.owner)
    unfilled = sorted(name for name in _parameters(function.act) if "mask" in name.lower())
    if unfilled and "masks" not in function.extras:
        warnings += (
            f"Its parameter `{unfilled[0]}` is given nothing, so it plays without action masks. To "
            "be given them, name that parameter `masks`.",
        )
    return side_roles(function.side, partial(_tried, function), warnings=warnings)


def _tried(function: ActionFunction, scenario: Scenario, place: Place) -> Policy:
    """Make the policy and try it on a few rounds, so that a mistake shows before a long run."""
    kind = _ActionPolicyWithMemory if declares_memory(function.owner) else ActionPolicy
    policy = kind(function, scenario, place)
    seen, trial = visited_observations(scenario, _TRIAL_ROUNDS, place), profile(policy)
    trial, rng = trial.for_one_batch(), np.random.default_rng(0)
    try:
        trial.reset(np.ones(seen.shape[1], dtype=np.bool_))
        for batch in seen:
            trial.bid(batch, rng)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{function.__name__} raised {type(error).__name__} on a trial round: {error}. It was "
            f"given the observations of {SIDES[function.side]}, as a NumPy array shaped "
            f"{seen.shape[1:]}. {_OTHER_SIDE}"
        ) from error
    return policy


class ActionPolicy:
    """Calls the function, checks its actions, and decodes them for one place in one market."""

    thread_safe = False

    def __init__(self, function: ActionFunction, scenario: Scenario, place: Place) -> None:
        self._function, self._spaces = function, Spaces(scenario, place)
        self._top = np.array([scenario.max_price, scenario.max_duration])

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        function = self._function
        with about(function.__name__):
            if observations.shape[1:] != (fields_of(function.side),):
                raise InputError(f"it is for {SIDES[function.side]}. {_OTHER_SIDE}")
            actions = _as_numbers(self._call(observations, rng))
            read = self._discrete_bids if function.discrete else self._continuous_bids
            return read(actions, len(observations))

    def _call(self, observations: Observations, rng: np.random.Generator) -> Any:
        extras: dict[str, Any] = {"rng": rng} if "rng" in self._function.extras else {}
        if "masks" in self._function.extras:
            extras["masks"] = self._spaces.masks(observations)
        torch = sys.modules.get("torch")
        # Most models sample from a global generator. Seeding those makes a report repeatable.
        with (
            borrowed_globals(int(rng.integers(2**32))),
            torch.no_grad() if torch else nullcontext(),
        ):
            return self._function.act(observations.copy(), **extras)

    def _discrete_bids(self, actions: NDArray[Any], count: int) -> Bids:
        menu = self._spaces.menu
        wanted = f"A discrete action here is an integer from 0 to {len(menu) - 1}."
        if actions.shape != (count,):
            raise InputError(
                f"it gave the shape {actions.shape} for {count} observations, and must give "
                f"({count},). {wanted} {_OTHER_SIDE}"
            )
        if actions.dtype.kind not in "iu":
            raise InputError(f"it gave numbers of the type {actions.dtype}. {wanted}")
        if (outside := (actions < 0) | (actions >= len(menu))).any():
            raise InputError(f"it gave the action {actions[outside][0]}. {wanted} {_OTHER_SIDE}")
        return menu.bids(actions)

    def _continuous_bids(self, actions: NDArray[Any], count: int) -> Bids:
        if actions.shape != (count, 2):
            raise InputError(
                f"it gave the shape {actions.shape} for {count} observations, and must give "
                f"({count}, 2): a price and a duration for each. {_OTHER_SIDE}"
            )
        outside = ((actions < 0) | (actions > self._top * (1 + OBSERVATION_ERROR))).any(axis=1)
        if outside.any():
            raise InputError(
                f"it gave the action {actions[outside][0]}, and the space runs from [0, 0] to "
                f"{self._top.tolist()}. Rescale or clip it inside the function, as in training. "
                f"The environment itself does np.clip(actions, 0, {self._top.tolist()})."
            )
        # The prices keep their own type. The market recognises the reserve in float32, whereas
        # converting that to float64 could leave it just below the reserve.
        prices: Any = actions[:, 0]
        return Bids(prices, np.rint(actions[:, 1]).astype(np.int64))


class _ActionPolicyWithMemory(ActionPolicy):
    """An `ActionPolicy` whose function has `reset(starting)`."""

    def __init__(self, function: ActionFunction, scenario: Scenario, place: Place) -> None:
        super().__init__(function, scenario, place)
        # Each batch of markets plays its own deep copy, and each copy gets a distinct token.
        self._batch = object()

    def reset(self, starting: Flags) -> None:
        owner = self._function.owner
        if inspect.isfunction(owner) and np.all(starting):
            _LAST_TO_START[owner] = self._batch
        self._check_memory_is_ours()
        owner.reset(starting)

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        self._check_memory_is_ours()
        return super().bid(observations, rng)

    def _check_memory_is_ours(self) -> None:
        """Raise `InputError` if another batch has since reset the plain function's memory."""
        owner = self._function.owner
        if inspect.isfunction(owner) and _LAST_TO_START.get(owner, self._batch) is not self._batch:
            raise InputError(
                f"{owner.__name__} is playing two batches of markets at once. Each needs its own "
                "memory, and that of a plain function cannot be copied. Make it a class with "
                "__call__ and reset, which keeps its memory in attributes."
            )


def _as_numbers(returned: Any) -> NDArray[Any]:
    """Return the function's result as an array of finite numbers, or raise `InputError`."""
    if isinstance(returned, tuple | dict):
        raise InputError(
            f"it returned a {type(returned).__name__}. Return only the actions, as in "
            "model.predict(observations)[0]."
        )
    try:
        actions = np.asarray(returned.detach().cpu() if hasattr(returned, "detach") else returned)
    except (TypeError, ValueError):
        actions = np.asarray(None)
    if actions.dtype.kind not in "iuf":
        raise InputError(f"it returned {shown(returned)}, which is no array of actions.")
    if not np.isfinite(actions).all():
        raise InputError("it gave an action that is NaN or infinite.")
    return actions
