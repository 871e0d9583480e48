"""Mechanisms, the rules that decide who wins a round and who pays: built-in, or a user's own."""
