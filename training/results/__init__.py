"""The dataclasses that commands return, each with its text and its figures."""
