"""What trainers plug into: the PettingZoo and Gymnasium environments, and the attack game."""
