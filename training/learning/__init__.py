"""Training with stable-baselines3: attackers, defenders, best replies and self-play.

`training_loop.py` trains, scores checkpoints and resumes. Each kind of policy but a best reply has
a subclass of its `TrainingLoop`. `sb3/` holds the learner itself, and `settings.py` the
hyperparameters.
"""
