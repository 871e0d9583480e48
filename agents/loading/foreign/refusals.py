"""The lines of Python that end the refusal of a policy, and that would work for that policy."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pseudomarket_env.agents.sides import TEAM, Place
from pseudomarket_env.errors import InputError, with_lines

_GIVE = "Or give `policy` from these lines, on the command line as your_file.py:policy."
_AS_TRAINED = "  # add attacker=True if it attacks, or deterministic=True for Q-values"

ACTION_LINES = """
    from pseudomarket_env.agents import from_actions
    def act(observations): return your_actions(observations)  # arrays, one row for each market
    policy = from_actions(act)  # add attacker=True or actions="continuous" as it was trained"""

MODULE_LINES = f"""
    import torch
    from pseudomarket_env.agents import from_logits
    def logits(observations): return module(torch.tensor(observations))  # prepare as in training
    policy = from_logits(logits){_AS_TRAINED}"""

_WEIGHTS = (
    "a file of torch.save, which does not say how its network is built or played",
    """
    module = YourNetwork()  # if the file holds a whole module, use torch.load or torch.jit.load
    module.load_state_dict(torch.load({path!r}))
    module.eval()""",
)
_FILES = {
    ".pt": _WEIGHTS,
    ".pth": _WEIGHTS,
    ".pt2": (
        "a program of torch.export, which does not say how it is played",
        "\n    module = torch.export.load({path!r}).module()  # exported with a dynamic batch size",
    ),
}
_ONNX = """
    import onnxruntime
    from pseudomarket_env.agents import from_logits
    session = onnxruntime.InferenceSession({path!r})
    def logits(observations): return session.run(None, {{session.get_inputs()[0].name: observations}})[0]
    policy = from_logits(logits)"""  # noqa: E501

_MODEL = """
    from pseudomarket_env.agents import {function}
    def prepare(observations): return observations  # change a batch as in training{body}
    policy = {function}(act{options})
    # If a wrapper changed the actions or remembered rounds, do that too, in an object with a method
    # reset(starting), and give it to from_actions with the market's own kind of `actions`."""
_FROM_OUTPUTS = """
    def act(observations{masks}):
        inputs = model.policy.obs_to_tensor(prepare(observations))[0]
        return model.policy.{outputs}"""
_FROM_PREDICT = """
    def act(observations):
        actions = model.predict(prepare(observations))[0]
        return actions  # change them as in training, if a wrapper such as RescaleAction did"""
_WITH_STATE = """
    class Act:
        def reset(self, starting):
            self.state, self.starting = None if starting.all() else self.state, starting
        def __call__(self, observations):
            actions, self.state = model.predict(prepare(observations), self.state, self.starting)
            self.starting = self.starting & False
            return actions  # change them as in training, if a wrapper such as RescaleAction did
    act = Act()"""


@contextmanager
def advising(lines: str) -> Iterator[None]:
    """End any `InputError` from the block with `lines`, unless it has lines of its own."""
    try:
        yield
    except InputError as error:
        if error.lines:
            raise
        raise with_lines(f"{error} {_GIVE}", lines) from error.__cause__


def refuse_other_formats(path: Path) -> None:
    """Raise `InputError` if the file's suffix is that of a network which the user has to load."""
    if path.suffix == ".onnx":
        kind, lines = "an ONNX graph, which does not say how it is played", _ONNX + _AS_TRAINED
    elif path.suffix in _FILES:
        kind, loading = _FILES[path.suffix]
        lines = MODULE_LINES.replace("\n    def logits", f"{loading}\n    def logits")
    else:
        return
    message = f"this is {kind}. Save these lines in a file, and give your_file.py:policy."
    raise with_lines(message, lines.format(path=str(path)))


def model_lines(policy: Any, side: Place, masked: bool) -> str:
    """Return the lines that play `model`, whose stable-baselines3 policy is `policy`."""
    options = ", attacker=True" if side is None else ', attacker="team"' if side == TEAM else ""
    masks, function = ", masks" if masked else "", "from_logits"
    if policy.action_space.shape:
        options += ', actions="continuous"'
    if hasattr(policy, "lstm_actor"):
        function, body = "from_actions", _WITH_STATE
    elif hasattr(policy, "q_net"):
        body = _FROM_OUTPUTS.format(masks="", outputs="q_net(inputs)")
        options += ", deterministic=True"
    elif hasattr(policy, "get_distribution") and not policy.action_space.shape:
        outputs = f"get_distribution(inputs{masks}).distribution.logits"
        body = _FROM_OUTPUTS.format(masks=masks, outputs=outputs)
    else:
        function, body = "from_actions", _FROM_PREDICT
    return _MODEL.format(function=function, body=body, options=options)
