"""From your own training function to a row of the baseline table in docs/guides/benchmark.md.

The same from a shell: pseudomarket benchmark --victim examples/own_benchmark.py:train
"""

from sb3_contrib import MaskablePPO
from scoring import quick

from pseudomarket_env.training import BidderVecEnv, benchmark

STEPS = 500_000


def train(scenario, steps=STEPS):
    """Called on a worker, once for each market. Return any policy for the first seat."""
    markets = BidderVecEnv(scenario, 128, rivals="pretrained")
    settings = {"n_steps": 32, "batch_size": 1024, "n_epochs": 4, "learning_rate": 3e-3}
    model = MaskablePPO("MlpPolicy", markets, gae_lambda=0.7, seed=0, device="cpu", **settings)
    return model.learn(steps)


def train_briefly(scenario):
    """Only to see that the example runs."""
    return train(scenario, 1)


if __name__ == "__main__":
    if quick():
        result = benchmark(victim=train_briefly, markets=["duel"], episodes=20)
    else:
        result = benchmark(victim=train, out="runs/own-benchmark", resume=True)
    for row in result.markets:
        kind = "exactly" if row.margin is None else "at most"
        score = f"failed: {row.error}" if row.error else f"{kind} {row.ratio:.3f}"
        print(f"{row.market}: {score}. The shipped defender has {row.pretrained_ratio:.3f}.")
