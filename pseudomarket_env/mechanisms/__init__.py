"""The rules that decide who wins a round and who pays: the built-in ones, and a user's own."""
