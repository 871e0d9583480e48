"""`from_actions` and `from_logits`, which make a policy of a function of observations."""

import inspect
import sys
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, Literal
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.agents.loading.specification import LoadOptions, Roles, side_roles
from pseudomarket_env.agents.memory_check import visited_observations
from pseudomarket_env.agents.sampling import draw, softmax
from pseudomarket_env.agents.sides import SIDES, TEAM, Place, Spaces, fields_of
from pseudomarket_env.arrays import OBSERVATION_ERROR, Flags, Floats, Ints, Observations, as_numbers
from pseudomarket_env.errors import InputError, about, shown
from pseudomarket_env.global_generators import borrowed_globals
from pseudomarket_env.market.actions import NO_MASKS, ActionMode, is_discrete
from pseudomarket_env.policy import Bids, Policy
from pseudomarket_env.policy_profile import declares_memory, has_stray_reset, profile
from pseudomarket_env.scenarios.model import Scenario

SUM_TOLERANCE = 0.02
"""Probabilities that were rounded to bfloat16 sum to 1 only within about a hundredth."""

_TRIAL_ROUNDS = 8
_NO_NETWORK = (
    "`deterministic` applies to networks that are loaded here, and does not change how this policy "
    "bids."
)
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
) -> "Function":
    """Make a policy of a function that returns an environment's own actions.

    Use this for a model from any library. If you wrapped the observations or the actions in
    training, do the same inside the function. Give the result wherever a policy is asked for. It is
    first tried there on a few rounds, and an action outside the space, a wrong shape or a NaN is
    refused then or whenever it comes. See docs/guides/policies.md.

    Args:
        act: Takes a float32 array of observations, shaped (batch, fields), and returns an action
            for each row, as an array or a tensor. If it has a parameter `masks`, it is given the
            action masks as booleans, shaped (batch, actions). If it has one named `rng`, it is
            given a NumPy generator, and if one named `clock`, each row's time as `Policy` says.
            The global generators of Python, NumPy and torch are seeded for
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
        and gets no exact figure. `from_logits` gives one.

    Raises:
        InputError: If `act` is a class or cannot be called, `attacker` or `actions` is none of the
            values above, `act` asks for masks with continuous actions, or it has a parameter for
            masks under another name than `masks`.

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
    return Function(act, _side(attacker), "discrete" if is_discrete(actions) else "continuous")


def from_logits(
    function: Callable[..., Any],
    attacker: bool | Literal["team"] = False,
    deterministic: bool = False,
) -> "Function":
    """Make a policy of a function that returns a logit or a Q-value for each discrete action.

    This is `from_actions` for a network without memory. Since its probabilities are then known, it
    gets exact figures. If you changed the observations in training, do the same inside the
    function. See docs/guides/policies.md.

    Args:
        function: Takes a float32 array of observations, shaped (batch, fields), and returns an
            array or a tensor shaped (batch, actions). If it has a parameter `masks`, it is given
            the action masks as booleans of that shape, and should give -inf where they are false.
            It may also take `clock`, as in `from_actions`, but then gets no exact figure.
        attacker: The side that it was trained on, as in `from_actions`.
        deterministic: Whether to take the action with the highest output, as for Q-values. By
            default an action is drawn from their softmax, unless a command is asked to be
            deterministic.

    Returns:
        An object that commands, environments and `load_policy` take as a policy, and that reports
        name after `function`.

    Raises:
        InputError: If `function` is a class or cannot be called, `attacker` is not True, False or
            "team", or `function` has a parameter for masks under another name than `masks`.

    Example:
        This policy takes each of its valid actions with equal probability.

        >>> import numpy as np
        >>> from pseudomarket_env import load_scenario
        >>> from pseudomarket_env.agents import best_response, from_logits
        >>> policy = from_logits(lambda observations, masks: np.where(masks, 0, -np.inf))
        >>> round(best_response(load_scenario("duel", rounds=20), policy).ratio, 3)
        0.044
    """
    return Function(function, _side(attacker), "logits", greedy=bool(deterministic))


def _side(attacker: object) -> Place:
    if not (isinstance(attacker, bool) or attacker == TEAM):
        raise InputError(f'attacker: must be True, False or "team", not {shown(attacker)}.')
    return TEAM if attacker == TEAM else None if attacker else 0


def unless_applied(loading: LoadOptions) -> tuple[str, ...]:
    """Return the warnings of a policy on which `deterministic` has no effect."""
    return (_NO_NETWORK,) if loading.deterministic else ()


def check_not_probabilities(logits: Observations) -> None:
    """Raise `InputError` if outputs, by (row, action), are probabilities in place of logits."""
    if logits.min() >= 0 and np.allclose(logits.sum(axis=1), 1, atol=SUM_TOLERANCE):
        raise InputError("it gives probabilities in place of logits: return their logarithms.")


class Function:
    """What `from_actions` and `from_logits` return, a function with the side that it is for.

    It cannot bid yet, because the meaning of an action depends on the market.

    Args:
        act: The user's function.
        side: One place on its side.
        gives: What it returns for a row.
        greedy: Whether the highest of its logits is always taken.
        thread_safe: Whether deep copies of `act` share nothing.
    """

    def __init__(
        self,
        act: Callable[..., Any],
        side: Place,
        gives: Literal["discrete", "continuous", "logits"],
        greedy: bool = False,
        thread_safe: bool = False,
    ) -> None:
        if isinstance(act, type) or not callable(act):
            raise InputError(
                f"this takes a function, or an object that can be called, not {shown(act)}. Give "
                "one such as `lambda observations: model.predict(observations)[0]`."
            )
        self.act, self.side, self.gives = act, side, gives
        self.greedy, self.thread_safe = greedy, thread_safe
        # Reports call the policy by `__name__`, and a sweep uses `__module__` to find the code that
        # its workers need.
        inner = act.func if isinstance(act, partial) else act
        self.__name__: str = getattr(inner, "__name__", type(inner).__name__)
        self.__module__ = getattr(inner, "__module__", None) or __name__
        defaults = _defaults(act)
        self.extras = defaults.keys() & {"masks", "clock", *(() if gives == "logits" else ["rng"])}
        if "masks" in self.extras and gives == "continuous":
            raise InputError(f"{self.__name__} has a parameter `masks`. {NO_MASKS}")
        for name, default in defaults.items() if "masks" not in self.extras else ():
            if "mask" in name.lower() and default is None:
                raise InputError(
                    f"{self.__name__} would play without masks, since `{name}` is given nothing. "
                    "To be given them, name that parameter `masks`. To play without, leave it out."
                )

    @property
    def owner(self) -> Any:
        """The object that may have `reset`: the function itself, or the one whose method it is."""
        act = self.act
        while isinstance(act, partial) and not hasattr(act, "reset"):
            act = act.func
        return act.__self__ if inspect.ismethod(act) else act

    def in_market(self, scenario: Scenario, loading: LoadOptions) -> Roles:
        """Return its roles in a market."""
        greedy = self.greedy or bool(loading.deterministic)
        warnings = () if self.gives == "logits" else unless_applied(loading)
        make = partial(self._tried, scenario, greedy)
        return side_roles(self.side, scenario, make, warnings=warnings)

    def _tried(self, scenario: Scenario, greedy: bool, place: Place) -> Policy:
        """Make the policy and try it on a few rounds, so that a mistake shows before a long run."""
        kind = _LogitPolicy if self.gives == "logits" else ActionPolicy
        if "clock" in self.extras:
            kind = ActionPolicy
        if declares_memory(self.owner):
            kind = _WithMemory
        policy = kind(self, scenario, place, greedy)
        seen, trial = visited_observations(scenario, _TRIAL_ROUNDS, place), profile(policy)
        trial, rng = trial.for_one_batch(), np.random.default_rng(0)
        try:
            with borrowed_globals(0):
                trial.reset(np.ones(seen.shape[1], dtype=np.bool_))
                for batch in seen:
                    trial.bid(batch, rng)
                if self.gives == "logits" and kind is not _WithMemory and not greedy:
                    with about(self.__name__):
                        check_not_probabilities(policy.outputs(np.concatenate(seen), rng))
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{self.__name__} raised {type(error).__name__} on a trial round: {error}. It was "
                f"given the observations of {SIDES[self.side]}, as a NumPy array shaped "
                f"{seen.shape[1:]}. {_OTHER_SIDE}"
            ) from error
        return policy


def _defaults(act: Callable[..., Any]) -> dict[str, Any]:
    """Return the default of each of a function's parameters, if its signature can be read."""
    try:
        # A torch module is called with whatever its `forward` takes.
        parameters = inspect.signature(getattr(act, "forward", act)).parameters
    except (TypeError, ValueError):
        return {}
    return {name: each.default for name, each in parameters.items()}


class ActionPolicy:
    """Calls the function, checks what it gives, and decodes that for one place in one market."""

    def __init__(self, function: Function, scenario: Scenario, place: Place, greedy: bool) -> None:
        self._function, self._spaces, self._greedy = function, Spaces(scenario, place), greedy
        self._top = np.array([scenario.max_price, scenario.max_duration])
        self.thread_safe, self.stray_reset = function.thread_safe, has_stray_reset(function.owner)
        self.reads_clock = "clock" in function.extras
        # The actions of a function of logits are drawn here, with a number for each row.
        self.users_code = function.gives != "logits" or declares_memory(function.owner)

    def bid(
        self, observations: Observations, rng: np.random.Generator, clock: Ints | None = None
    ) -> Bids:
        function = self._function
        with about(function.__name__):
            if function.gives == "logits":
                chances = self._chances(observations, clock)
                return self._spaces.menu.bids(
                    chances.argmax(1) if self._greedy else draw(chances, rng)
                )
            # Most models sample from a global generator. Seeding those makes a game repeatable.
            with borrowed_globals(int(rng.integers(2**32))):
                actions = self.outputs(observations, rng, clock)
            if not np.isfinite(actions).all():
                raise InputError("it gave an action that is NaN or infinite.")
            read = self._discrete_bids if function.gives == "discrete" else self._continuous_bids
            return read(actions, len(observations))

    def outputs(
        self, observations: Observations, rng: object = None, clock: Ints | None = None
    ) -> NDArray[Any]:
        """Return what the function gives for a batch, as an array."""
        function, torch = self._function, sys.modules.get("torch")
        if observations.shape[1:] != (fields_of(function.side),):
            raise InputError(f"it is for {SIDES[function.side]}. {_OTHER_SIDE}")
        extras: dict[str, Any] = {"rng": rng} if "rng" in function.extras else {}
        if "masks" in function.extras:
            extras["masks"] = self._spaces.masks(observations)
        if self.reads_clock:
            extras["clock"] = np.zeros(len(observations), np.int64) if clock is None else clock
        with torch.no_grad() if torch else nullcontext():
            returned = function.act(observations.copy(), **extras)
        if isinstance(returned, tuple | dict):
            raise InputError(
                f"it returned a {type(returned).__name__}. Return only the actions or the logits, "
                "as in model.predict(observations)[0]."
            )
        return as_numbers(returned)

    def _chances(self, observations: Observations, clock: Ints | None = None) -> Floats:
        logits = self.outputs(observations, clock=clock)
        shape = (len(observations), len(self._spaces.menu))
        if logits.shape != shape:
            raise InputError(
                f"it gave the shape {logits.shape}, and must give {shape}: an output for each of "
                f"this scenario's discrete actions. {_OTHER_SIDE}"
            )
        return softmax(np.ascontiguousarray(logits, np.float32), None, self._greedy)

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


class _LogitPolicy(ActionPolicy):
    """A function of logits without memory, which can state its probabilities."""

    def probabilities(self, observations: Observations) -> Floats:
        with about(self._function.__name__):
            return self._chances(observations)


class _WithMemory(ActionPolicy):
    """An `ActionPolicy` whose function has `reset(starting)`."""

    def __init__(self, function: Function, scenario: Scenario, place: Place, greedy: bool) -> None:
        super().__init__(function, scenario, place, greedy)
        # Each batch of markets plays its own deep copy, and each copy gets a distinct token.
        self._batch = object()

    def reset(self, starting: Flags) -> None:
        owner = self._function.owner
        if inspect.isfunction(owner) and np.all(starting):
            _LAST_TO_START[owner] = self._batch
        self._check_memory_is_ours()
        owner.reset(starting)

    def bid(
        self, observations: Observations, rng: np.random.Generator, clock: Ints | None = None
    ) -> Bids:
        self._check_memory_is_ours()
        return super().bid(observations, rng, clock)

    def _check_memory_is_ours(self) -> None:
        """Raise `InputError` if another batch has since reset the plain function's memory."""
        owner = self._function.owner
        if inspect.isfunction(owner) and _LAST_TO_START.get(owner, self._batch) is not self._batch:
            raise InputError(
                f"{owner.__name__} is playing two batches of markets at once. Each needs its own "
                "memory, and that of a plain function cannot be copied. Make it a class with "
                "__call__ and reset, which keeps its memory in attributes."
            )
